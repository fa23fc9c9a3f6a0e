//! Finding the secrets in text, in one pass over its words.

use std::ops::Range;

use memchr::memmem;

use crate::shape::{is_a_number, is_a_placeholder, is_random, key_at};

/// No value is looked for further than this, so that the time stays linear.
pub(crate) const MAX_SECRET_BYTES: usize = 16 << 10;
const MAX_VALUE_BYTES: usize = 4 << 10;
/// Whoever has the rest of such an address can post through it.
const WEBHOOKS: [&str; 3] =
    ["hooks.slack.com/services/", "discord.com/api/webhooks/", "api.telegram.org/bot"];
const MAX_COMMAND_BYTES: usize = 200;

pub(crate) type Span = Range<usize>;

const IS_IN_A_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
        byte += 1;
    }
    table
};

pub(crate) fn is_in_a_word(byte: u8) -> bool {
    IS_IN_A_WORD[usize::from(byte)]
}

/// Where `text` has secrets by their shape or their name, in order.
pub(crate) fn secrets(text: &[u8]) -> Vec<Span> {
    let (mut found, mut at) = (Vec::new(), 0);
    while let Some(gap) = text[at..].iter().position(|byte| is_in_a_word(*byte)) {
        let start = at + gap;
        let end = start + text[start..].iter().take_while(|byte| is_in_a_word(**byte)).count();
        let secret = Text(text).secret_from(after_an_escape(text, start..end)..end);
        at = secret.as_ref().map_or(end, |secret| secret.end.max(start + 1));
        found.extend(secret);
    }
    found
}

/// Where a word really begins, if it seems to begin with the end of `\n`, `%3D` or a colour code.
fn after_an_escape(text: &[u8], word: Span) -> usize {
    let digits = || text[word.clone()].iter().take_while(|it| it.is_ascii_digit()).count();
    match word.start.checked_sub(1).map(|before| text[before]) {
        Some(b'\\') if b"nrt".contains(&text[word.start]) => word.start + 1,
        Some(b'%') if digits() > 0 && word.len() > 2 => word.start + 2,
        Some(b'[' | b';') if digits() > 0 && text.get(word.start + digits()) == Some(&b'm') => {
            word.start + digits() + 1
        }
        _ => word.start,
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Text<'a>(pub(crate) &'a [u8]);

impl Text<'_> {
    /// The secret that `word` is, or introduces.
    fn secret_from(self, word: Span) -> Option<Span> {
        let (text, rest) = (&self.0[word.clone()], &self.0[word.end..]);
        if text.first()?.is_ascii_digit() {
            return None;
        }
        if let Some(len) = key_at(text) {
            return Some(word.start..word.start + len);
        }
        if rest.starts_with(b"://") {
            return self.in_a_url(text, word.end + 3);
        }
        if let Some(password) =
            text.starts_with(b"-p").then(|| self.after_dash_p(word.clone())).flatten()
        {
            return Some(password);
        }
        match (text, rest.first()?) {
            (b"-----BEGIN", b' ') => self.private_key(word.start),
            (b"-u" | b"--user", b' ') => self.after_a_user(word.end),
            (_, b' ') if text.eq_ignore_ascii_case(b"bearer") => self.bearer_token(word.end + 1),
            _ => self.named(word),
        }
    }

    /// Where the bytes from `start` stop being ones that `goes_on` takes.
    pub(crate) fn past(self, start: usize, goes_on: impl Fn(u8) -> bool) -> usize {
        start + self.0[start..].iter().take(MAX_VALUE_BYTES).take_while(|it| goes_on(**it)).count()
    }

    fn in_a_url(self, scheme: &[u8], start: usize) -> Option<Span> {
        let url =
            &self.0[start..self.past(start, |it| it.is_ascii_graphic() && !b"\"<>`".contains(&it))];
        if let Some(hook) = WEBHOOKS.iter().find(|it| url.starts_with(it.as_bytes())) {
            let start = start + hook.len();
            let end = self.past(start, |it| is_in_a_word(it) || it == b'/' || it == b':');
            return is_random(&self.0[start..end]).then_some(start..end);
        }
        let authority = url.split(|it| b"/?#".contains(it)).next()?;
        let last_at = |text: &[u8]| text.iter().rposition(|it| *it == b'@');
        let colon =
            authority.iter().position(|it| *it == b':').filter(|_| !authority.starts_with(b"["));
        // What is no port after a colon is a password with a bare `/`, `?` or `#` in it.
        let has_a_port = |colon: usize| {
            authority.get(colon + 1).is_some_and(u8::is_ascii_digit)
                && !authority[colon..].iter().any(u8::is_ascii_alphabetic)
        };
        let is_the_web =
            [&b"http"[..], b"https"].iter().any(|it| scheme.to_ascii_lowercase().ends_with(it));
        let has_a_password = colon.is_some_and(|it| !(is_the_web && has_a_port(it)));
        let end = last_at(authority).or_else(|| last_at(url).filter(|_| has_a_password))?;
        if url[end..].starts_with(b"@sha256:") {
            return None;
        }
        let from = match colon.filter(|colon| *colon < end) {
            Some(colon) if is_random(&url[..colon]) || (colon + 1 == end && is_the_web) => 0,
            Some(colon) => colon + 1,
            // On the web nobody logs in by a name alone.
            None if is_the_web || is_random(&url[..end]) => 0,
            None => return None,
        };
        Some(start + from..start + end).filter(|span| !is_a_placeholder(&self.0[span.clone()]))
    }

    fn private_key(self, start: usize) -> Option<Span> {
        let title =
            self.past(start + "-----BEGIN".len(), |it| it == b' ' || it.is_ascii_alphanumeric());
        memmem::find(&self.0[start..title], b"PRIVATE KEY")?;
        let block = &self.0[start..self.0.len().min(start + MAX_SECRET_BYTES)];
        let end = memmem::find(block, b"-----END").map_or_else(
            // One that is cut short ends with its base64.
            || self.past(title, |it| it.is_ascii_alphanumeric() || b"-+/=\r\n".contains(&it)),
            |end| {
                let title = self.past(start + end + "-----END".len(), |it| {
                    it == b' ' || it.is_ascii_alphanumeric()
                });
                self.past(title, |it| it == b'-')
            },
        );
        Some(start..end)
    }

    /// As in `curl -u name:password`.
    fn after_a_user(self, start: usize) -> Option<Span> {
        let value = self.value(self.past(start, |it| it == b' '), b"");
        password_of_a_user(&self.0[value.clone()]).map(|it| value.start + it.start..value.end)
    }

    /// As in `docker login -p password` and `mysql -ppassword`.
    fn after_dash_p(self, word: Span) -> Option<Span> {
        let before = &self.0[word.start.saturating_sub(MAX_COMMAND_BYTES)..word.start];
        let mut command = before.rsplit(|it| b"\n;|&".contains(it)).next()?.split(|it| *it == b' ');
        let start = if word.len() == 2 {
            command
                .find(|it| takes_a_password_as_p(it))
                .map(|_| self.past(word.end, |it| it == b' '))?
        } else {
            command.find(|it| it.starts_with(b"mysql")).map(|_| word.start + 2)?
        };
        Some(self.value(start, b"")).filter(|it| !is_a_placeholder(&self.0[it.clone()]))
    }

    fn bearer_token(self, start: usize) -> Option<Span> {
        let end = self.past(start, |it| is_in_a_word(it) || b"~+/=".contains(&it));
        let end = start + self.0[start..end].iter().rposition(|it| *it != b'.')? + 1;
        let token = &self.0[start..end];
        let is_a_word = token.len() < 16 && token[1..].iter().all(u8::is_ascii_lowercase);
        (!is_a_word).then_some(start..end)
    }
}

/// Whether a command that has this word means a password by `-p`.
pub(crate) fn takes_a_password_as_p(word: &[u8]) -> bool {
    word == b"login" || word == b"sshpass"
}

/// Where the password is in `name:password`, unless that is a pair of numeric ids.
pub(crate) fn password_of_a_user(text: &[u8]) -> Option<Span> {
    let colon = text.iter().position(|it| *it == b':')?;
    let (user, password) = (&text[..colon], &text[colon + 1..]);
    let is_none = is_a_number(user)
        || user == password
        || password.starts_with(b"//")
        || is_a_placeholder(password);
    (!is_none).then_some(colon + 1..text.len())
}
