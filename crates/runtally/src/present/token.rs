use runtally_report::text::short_time;
use runtally_report::{Row, row};

use crate::Token;
use crate::views::Listed;

impl Row for Listed<Token> {
    const HEADER: &[&str] = &["NAME", "ROLE", "CREATED", "REVOKED"];

    fn cells(&self) -> Vec<String> {
        let revoked = self.revoked_at.map(short_time).unwrap_or_default();
        row![self.name, self.role, short_time(self.created_at), revoked]
    }
}
