//! Whether a hold is allowed, and how large it gets.

use crate::balance::Sums;
use crate::books::{Account, Books, Line};
use crate::{Amount, Authorization, AuthorizationId, Error, Reason};

/// A hold that can grow takes all that it asks for, if that is at most this part of what is free.
const SPARE: i128 = 2;
/// Otherwise it gets this part of what is free, and less the more is held by others.
const SHARE: i128 = 3;
/// It waits, rather than get less than this part of what is unspent.
const LEAST_SHARE: i128 = 64;

/// Why a hold is not taken.
pub(crate) struct Objection {
    pub(crate) reason: Reason,
    why: String,
    /// What counts against the limit that is in the way.
    sums: Option<Sums>,
    /// The budget that objects, if it would not without the holds of other calls.
    pub(crate) crowded: Option<AuthorizationId>,
}

/// What one limit leaves, beyond the least that a request takes.
struct Room<'a> {
    of: &'a Account,
    name: &'static str,
    limit: Amount,
    sums: Option<Sums>,
    unspent: i128,
    free: i128,
}

impl Room<'_> {
    fn share(&self, wanted: i128) -> i128 {
        if wanted <= self.free / SPARE {
            return wanted;
        }
        let share = self.free.max(0).pow(2) / (SHARE * self.unspent.max(1));
        share.max(self.unspent / LEAST_SHARE).min(wanted)
    }
}

impl Books<'_> {
    /// Why no call in `scope` may go ahead, whatever its amount.
    pub(crate) fn bar(&self, line: &Line, scope: [Option<&str>; 3]) -> Option<Objection> {
        self.accounts(line).find_map(|Account { authorization, .. }| {
            let (reason, why) = match authorization.standing_denial(self.now) {
                Some(reason @ Reason::AuthorizationRevoked) => (reason, "was revoked"),
                Some(reason @ Reason::AuthorizationExpired) => (reason, "has expired"),
                Some(reason) => (reason, "has the mode deny"),
                None if authorization.terms.scope.covers(scope) => return None,
                None => (Reason::AuthorizationMissing, "is for another run, thread or autopilot"),
            };
            let who = self.other(line, authorization).unwrap_or_else(|| "it".into());
            Some(Objection::new(reason, format!("{who} {why}")))
        })
    }

    /// The amount to hold, from `least` to `most`. A caller that cannot wait takes what there is.
    pub(crate) fn size(
        &self,
        line: &Line,
        [least, most]: [Amount; 2],
        can_wait: bool,
    ) -> Result<Amount, Objection> {
        let beyond = |amount: Amount| i128::from(amount.excess_over(least));
        let (mut extra, mut rooms) = (beyond(most).max(0), Vec::new());
        for of in self.accounts(line) {
            let terms = &of.authorization.terms;
            for cap in terms.per_call.iter().chain(&terms.threshold) {
                extra = extra.min(beyond(*cap).max(0));
            }
            if let Some(limit) = terms.per_call.filter(|limit| least > *limit) {
                rooms.push(Room { of, name: "per-call", limit, sums: None, unspent: -1, free: -1 });
            }
            rooms.extend(terms.limits().map(|(period, limit)| {
                let sums = of.sums(period, self.today());
                let unspent = beyond(limit) - i128::from(sums.spent.get());
                let free = unspent - i128::from(sums.reserved.get());
                Room { of, name: period.adjective(), limit, sums: Some(sums), unspent, free }
            }));
        }
        let fits = |room: &Room| if can_wait { i128::MAX } else { room.free };
        let extra =
            rooms.iter().map(|room| room.share(extra).min(fits(room))).min().unwrap_or(extra);
        let too_small = rooms.iter().find(|room| room.unspent < 0);
        match too_small.or_else(|| rooms.iter().find(|room| room.free < extra.max(0))) {
            Some(room) => Err(self.passing(line, room)),
            None => Ok(least.saturating_add(Amount::at_least_zero(extra.try_into().unwrap_or(0)))),
        }
    }

    pub(crate) fn refusal(&self, line: &Line, amount: Amount, objection: &Objection) -> Error {
        let (authorization, balance) = (&self.own(line).authorization, self.balance(line));
        let (unit, Objection { reason, why, .. }) = (&authorization.terms.unit, objection);
        let (spent, held) =
            objection.sums.map_or((balance.spent, balance.reserved), |it| (it.spent, it.reserved));
        let message = format!(
            "the budget {} cannot hold {}: {why} ({reason}; spent {}, held {}, remaining {})",
            authorization.label(),
            unit.format(amount),
            unit.format(spent),
            unit.format(held),
            balance.remaining.map_or_else(|| "unlimited".into(), |left| unit.format(left)),
        );
        Error::refused(*reason, balance, message)
    }

    fn passing(&self, line: &Line, room: &Room) -> Objection {
        let (name, authorization) = (room.name, &room.of.authorization);
        let limit = authorization.terms.unit.format(room.limit);
        let why = match self.other(line, authorization) {
            Some(who) => format!("that would pass the {name} limit of {limit} of {who}"),
            None => format!("that would pass its {name} limit of {limit}"),
        };
        let crowded = (room.unspent >= 0).then(|| authorization.id.clone());
        Objection { crowded, sums: room.sums, ..Objection::new(Reason::BudgetExhausted, why) }
    }

    /// The words for an ancestor.
    fn other(&self, line: &Line, authorization: &Authorization) -> Option<String> {
        let is_own = authorization.id == self.own(line).authorization.id;
        (!is_own).then(|| format!("the budget {} above it", authorization.label()))
    }
}

impl Objection {
    pub(crate) fn new(reason: Reason, why: impl Into<String>) -> Self {
        Self { reason, why: why.into(), sums: None, crowded: None }
    }
}
