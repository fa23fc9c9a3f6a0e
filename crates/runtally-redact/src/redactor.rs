//! Replacing secrets, and remembering where.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memchr::memmem;
use runtally_canon::{Map, Value};

use crate::name::{Binding, Name};
use crate::scan::{self, MAX_SECRET_BYTES, Span, password_of_a_user, takes_a_password_as_p};

const CHUNK_BYTES: u64 = 1 << 20;
/// Keeps the record small in a process that seldom asks for it.
const MAX_PLACES: usize = 100;
/// What people set where a local service wants some key, or has its default password.
const STAND_INS: [&str; 11] = [
    "anything",
    "changeme",
    "dummy-key",
    "lm-studio",
    "minioadmin",
    "not-needed",
    "password",
    "placeholder",
    "postgres",
    "postgresql",
    "whatever",
];

/// Hides secrets. Clones are cheap, and share their record of [what was hidden](Self::take_hidden).
#[derive(Clone)]
pub struct Redactor {
    known: Arc<BTreeSet<String>>,
    pub(crate) mark: &'static str,
    hidden: Arc<Mutex<BTreeSet<String>>>,
}

impl Default for Redactor {
    fn default() -> Self {
        Self::new()
    }
}

impl Redactor {
    /// One that judges by shapes and names alone.
    pub fn new() -> Self {
        Self { known: Arc::default(), mark: crate::MARK, hidden: Arc::default() }
    }

    /// One that also [knows](Self::knowing) the secrets in this process's environment.
    pub fn from_env() -> Self {
        Self::new().knowing(std::env::vars_os())
    }

    /// The same, which also hides the secrets in these variables wherever they turn up. One of under
    /// six characters, a word of under eight or a usual stand-in would be found in ordinary text, and
    /// is passed over.
    #[must_use]
    pub fn knowing(
        self,
        variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Self {
        variables.into_iter().fold(self, |all, (name, value)| {
            all.knowing_one(Name::of(name.as_ref().as_encoded_bytes()), value.as_ref())
        })
    }

    /// Like [`knowing`](Self::knowing), for the secrets among a command's arguments.
    #[must_use]
    pub fn knowing_arguments(self, command: &[impl AsRef<OsStr>]) -> Self {
        let mut flags = Flags::default();
        command.iter().map(AsRef::as_ref).fold(self, |all, word| {
            let flag = flags.before(word.to_str().unwrap_or_default()).unwrap_or_default();
            all.knowing_one(Name::of(flag.as_bytes()), word)
        })
    }

    fn knowing_one(mut self, name: Name, value: &OsStr) -> Self {
        let value = value.as_encoded_bytes();
        let whole = name.hides(value, Binding::Setting).then_some(0..value.len());
        for span in whole.into_iter().chain(scan::secrets(value)) {
            let spellings = [
                value[span.clone()].into(),
                Cow::from(percent_encoding::percent_decode(&value[span])),
            ];
            let spellings = spellings.into_iter().filter(|it| {
                it.len() >= if is_a_word(it) { 8 } else { 6 }
                    && !STAND_INS.iter().any(|usual| it.eq_ignore_ascii_case(usual.as_bytes()))
            });
            Arc::make_mut(&mut self.known)
                .extend(spellings.filter_map(|it| String::from_utf8(it.into()).ok()));
        }
        self
    }

    /// The same, which writes `mark` in a secret's place.
    #[must_use]
    pub fn with_mark(self, mark: &'static str) -> Self {
        Self { mark, ..self }
    }

    /// The same, with a record of its own of what was hidden.
    #[must_use]
    pub fn apart(&self) -> Self {
        Self { hidden: Arc::default(), ..self.clone() }
    }

    /// The places where something was hidden since this was last called, such as `params.api_key`.
    pub fn take_hidden(&self) -> Vec<String> {
        std::mem::take(&mut *self.hidden()).into_iter().collect()
    }

    /// [Takes](Self::take_hidden) those places, as a sentence for a person.
    pub fn take_report(&self) -> Option<String> {
        let places = Some(self.take_hidden()).filter(|places| !places.is_empty())?;
        Some(format!("hid what looks like a secret in {}", places.join(", ")))
    }

    /// Whether any text under this name is a secret, as under `api_key`.
    pub fn is_a_secrets_name(name: &str) -> bool {
        Name::of(name.as_bytes()) == Name::Secret
    }

    /// `text` without its secrets. Nothing is recorded.
    pub fn redact<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.without(text, &self.in_text(text.as_bytes()))
    }

    /// Hides the secrets in `text`, which is at `place`. True if there were any.
    pub fn hide_in_text(&self, place: &str, text: &mut String) -> bool {
        let secrets = self.in_text(text.as_bytes());
        self.replace(place, text, &secrets)
    }

    /// Hides the secrets in the setting `name`. True if there were any.
    pub fn hide_in_setting(&self, name: &str, text: &mut String) -> bool {
        let secrets = self.in_a_setting(Name::of(name.as_bytes()), text.as_bytes());
        self.replace(name, text, &secrets)
    }

    /// Hides the secrets in the setting `name`, at any depth. In a list, a flag names what follows it.
    /// True if there were any.
    pub fn hide_in_value(&self, name: &str, value: &mut Value) -> bool {
        self.hide_in(name, Name::of(name.as_bytes()), value)
    }

    /// Like [`hide_in_value`](Self::hide_in_value), for the entry `name` of the map at `place`.
    pub fn hide_in_entry(&self, place: &str, name: &str, value: &mut Value) -> bool {
        self.hide_in(&format!("{place}.{name}"), Name::of(name.as_bytes()), value)
    }

    /// Whether `stored` is `value` as some release has stored it: in clear, or with secrets hidden.
    pub fn stands_for(&self, name: &str, stored: &Value, value: &Value) -> bool {
        let [mut stored, mut value] = [stored, value].map(Value::clone);
        let unrecorded = self.apart();
        unrecorded.hide_in_value(name, &mut stored);
        unrecorded.hide_in_value(name, &mut value);
        let is_all_hidden = stored.as_str() == Some(self.mark)
            && value.as_str().is_some_and(|it| it.contains(self.mark));
        stored == value || is_all_hidden
    }

    /// Hides the secrets in each of these settings. True if there were any.
    pub fn hide_in_map(&self, settings: &mut Map) -> bool {
        settings.iter_mut().fold(false, |any, (name, value)| self.hide_in_value(name, value) | any)
    }

    /// Copies `from`, which is at `place`, to `to` without its secrets. True if there were any.
    pub fn hide_in_stream(
        &self,
        place: &str,
        mut from: impl Read,
        mut to: impl Write,
    ) -> io::Result<bool> {
        let (mut window, mut any) = (Vec::new(), false);
        loop {
            let is_last = from.by_ref().take(CHUNK_BYTES).read_to_end(&mut window)? == 0;
            // A secret that begins before the cut ends within what has been read, and its name is on its line.
            let mut cut = if is_last {
                window.len()
            } else {
                window.len().saturating_sub(2 * MAX_SECRET_BYTES)
            };
            if !is_last {
                let near = cut.saturating_sub(MAX_SECRET_BYTES);
                cut = memchr::memrchr2(b'\n', b'\r', &window[near..cut])
                    .map_or(cut, |end| near + end + 1);
            }
            let mut written = 0;
            // In a line without end, the name may be before the cut and its value after it.
            for secret in
                self.in_text(&window).into_iter().take_while(|it| it.start < cut + MAX_SECRET_BYTES)
            {
                to.write_all(&window[written..secret.start])?;
                to.write_all(self.mark.as_bytes())?;
                (written, any) = (secret.end, true);
            }
            cut = cut.max(written);
            to.write_all(&window[written..cut])?;
            window.drain(..cut);
            if is_last {
                return to.flush().map(|()| any && self.note(place));
            }
        }
    }

    /// A copy without secrets of the file at `path`, which is at `place`. It lies beside that file,
    /// has no name, and is open at its start.
    pub fn clean_copy(&self, place: &str, path: &Path) -> io::Result<File> {
        let mut copy = tempfile::tempfile_in(path.parent().unwrap_or(path))?;
        self.hide_in_stream(place, File::open(path)?, BufWriter::new(&mut copy))?;
        copy.rewind().map(|()| copy)
    }

    fn hide_in(&self, place: &str, name: Name, value: &mut Value) -> bool {
        match value {
            Value::Text(text) => {
                let secrets = self.in_a_setting(name, text.as_bytes());
                self.replace(place, text, &secrets)
            }
            Value::Integer(number)
                if name == Name::Secret
                    && name.hides(number.to_string().as_bytes(), Binding::Setting) =>
            {
                *value = self.mark.into();
                self.note(place)
            }
            Value::Array(items) => {
                let mut flags = Flags::default();
                items.iter_mut().fold(false, |any, item| {
                    let flag = flags.before(item.as_str().unwrap_or_default());
                    self.hide_in_argument(place, flag.as_deref(), name, item) | any
                })
            }
            Value::Map(entries) => {
                // As in `{"name": "API_KEY", "value": …}`.
                let stated = ["name", "key"].iter().find_map(|it| entries.get(*it)?.as_str());
                let stated = stated.map(|it| Name::of(it.as_bytes()));
                entries.iter_mut().fold(false, |any, (key, value)| {
                    let own = stated
                        .filter(|_| key == "value")
                        .unwrap_or_else(|| Name::of(key.as_bytes()));
                    let name = if name == Name::Secret { name } else { own };
                    self.hide_in(&format!("{place}.{key}"), name, value) | any
                })
            }
            _ => false,
        }
    }

    /// A whole argument is one value, whatever spaces and quotes it has.
    fn hide_in_argument(
        &self,
        place: &str,
        flag: Option<&str>,
        list: Name,
        item: &mut Value,
    ) -> bool {
        let name = flag.map_or(list, |flag| Name::of(flag.as_bytes()));
        let Value::Text(text) = item else { return self.hide_in(place, name, item) };
        let assigned =
            text.split_once('=').filter(|(name, _)| !name.contains([' ', '?', '&', ';']));
        let secret = match (flag, assigned) {
            (Some("-u" | "--user"), _) => password_of_a_user(text.as_bytes()),
            (_, Some((own, value)))
                if Name::of(own.as_bytes()).hides(value.as_bytes(), Binding::Setting) =>
            {
                Some(own.len() + 1..text.len())
            }
            _ => None,
        };
        match secret.filter(|_| !name.hides(text.as_bytes(), Binding::Setting)) {
            Some(secret) => self.replace(place, text, &[secret]),
            None => self.hide_in(place, name, item),
        }
    }

    fn in_a_setting(&self, name: Name, text: &[u8]) -> Vec<Span> {
        let whole = name.hides(text, Binding::Setting).then_some(0..text.len());
        whole.map_or_else(|| self.in_text(text), |whole| Vec::from([whole]))
    }

    /// Whether `lines` end with the first lines of a secret that has more.
    pub(crate) fn may_end_within_a_secret(&self, lines: &[u8]) -> bool {
        self.known.iter().any(|secret| {
            let ends = secret.trim_end().match_indices(['\n', '\r']).map(|(end, _)| end);
            ends.filter(|end| *end > 0).any(|end| lines.ends_with(&secret.as_bytes()[..=end]))
        })
    }

    /// In order, and apart from each other.
    pub(crate) fn in_text(&self, text: &[u8]) -> Vec<Span> {
        let mut found = scan::secrets(text);
        let goes_on = |at: Option<usize>| {
            at.and_then(|at| text.get(at))
                .is_some_and(|it| it.is_ascii_alphabetic() || b"-_/".contains(it))
        };
        for secret in self.known.iter().map(String::as_bytes) {
            let spans = memmem::find_iter(text, secret).map(|start| start..start + secret.len());
            let is_within_a_word = |it: &Span| {
                is_a_word(secret) && (goes_on(it.start.checked_sub(1)) || goes_on(Some(it.end)))
            };
            found.extend(spans.filter(|span| !is_within_a_word(span)));
        }
        found.sort_unstable_by_key(|span| span.start);
        found.dedup_by(|next, earlier| {
            let overlaps = next.start <= earlier.end;
            if overlaps {
                earlier.end = earlier.end.max(next.end);
            }
            overlaps
        });
        found
    }

    fn without<'a>(&self, text: &'a str, secrets: &[Span]) -> Cow<'a, str> {
        if secrets.is_empty() {
            return text.into();
        }
        let (mut clean, mut at) = (String::new(), 0);
        for secret in secrets {
            clean.extend([&text[at..text.floor_char_boundary(secret.start).max(at)], self.mark]);
            at = text.ceil_char_boundary(secret.end);
        }
        (clean + &text[at..]).into()
    }

    fn replace(&self, place: &str, text: &mut String, secrets: &[Span]) -> bool {
        let Cow::Owned(clean) = self.without(text, secrets) else { return false };
        *text = clean;
        self.note(place)
    }

    /// Always true, so that it can end a chain of conditions.
    fn note(&self, place: &str) -> bool {
        let mut hidden = self.hidden();
        if hidden.len() < MAX_PLACES {
            hidden.insert(place.into());
        }
        true
    }

    fn hidden(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.hidden.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Follows a command's arguments, to say what names each.
#[derive(Default)]
struct Flags {
    last: Option<String>,
    is_a_login: bool,
}

impl Flags {
    /// The flag that came before `word`, which is the next argument.
    fn before(&mut self, word: &str) -> Option<String> {
        self.is_a_login |= takes_a_password_as_p(word.as_bytes());
        let flag = match word {
            "-p" if self.is_a_login => Some("--password"),
            "login" => Some(word),
            _ => Some(word).filter(|it| it.starts_with('-') && !it.contains(['=', ' '])),
        };
        std::mem::replace(&mut self.last, flag.map(String::from))
    }
}

fn is_a_word(text: &[u8]) -> bool {
    text.iter().all(u8::is_ascii_alphabetic)
}

impl fmt::Debug for Redactor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redactor").finish_non_exhaustive()
    }
}
