//! What can be logged under a name.

use runtally_redact::Redactor;
use runtally_store::ErrorKind;
use runtally_track::{NewArtifact, Result};

use crate::error;

use crate::Entry;

const MAX_BINS: usize = 512;
const TEXT: &str = "text";
const LIST: &str = "list";

/// A logged value.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Item {
    /// A point of a metric.
    Number(f64),
    /// Artifacts, called `media/NAME/STEP.EXTENSION`, or with `STEP-INDEX` if there are several.
    /// A text that repeats the last one of its name makes none.
    Media(Vec<Media>),
}

impl From<f64> for Item {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

/// An image, a table or the like, as the content of a file.
#[derive(Debug, Clone)]
#[must_use]
pub struct Media {
    kind: String,
    extension: String,
    caption: Option<String>,
    pub(crate) content: Vec<u8>,
}

impl Media {
    /// `content` of a `kind` such as `image`, in the format that `extension` stands for.
    pub fn new(kind: impl Into<String>, extension: impl Into<String>, content: Vec<u8>) -> Self {
        Self { kind: kind.into(), extension: extension.into(), caption: None, content }
    }

    /// Plain text.
    pub fn text(text: impl Into<String>) -> Self {
        Self::new(TEXT, "txt", text.into().into_bytes())
    }

    /// Says what it shows.
    pub fn captioned(self, caption: impl Into<Option<String>>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    pub(crate) fn hide_secrets(&mut self, key: &str, redactor: &Redactor) {
        let place = format!("media/{key}");
        if let Some(caption) = &mut self.caption {
            redactor.hide_in_text(&place, caption);
        }
        if let Ok(mut text) = str::from_utf8(&self.content).map(String::from)
            && redactor.hide_in_text(&place, &mut text)
        {
            self.content = text.into();
        }
    }

    /// What a summary shows of it, if it is a text or a list.
    pub(crate) fn as_entry(&self) -> Option<Entry> {
        let text = || str::from_utf8(&self.content).ok();
        match self.kind.as_str() {
            TEXT => Some(Entry::Other(text()?.into())),
            LIST => Some(Entry::Json(text()?.into())),
            _ => None,
        }
    }

    pub(crate) fn artifact(&self, key: &str, step: u64, index: Option<usize>) -> NewArtifact {
        let index = index.map(|index| format!("-{index}")).unwrap_or_default();
        let new = NewArtifact::named(format!("media/{key}/{step}{index}.{}", self.extension));
        let new = new.with("key", key).with("step", step).with("kind", self.kind.as_str());
        self.caption.iter().fold(new, |new, caption| new.with("caption", caption.as_str()))
    }
}

/// Counts of values in bins of equal width.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Histogram {
    /// For each bin. The last one includes its upper edge.
    pub counts: Vec<u64>,
    /// One more than there are bins.
    pub edges: Vec<f64>,
}

impl Histogram {
    /// Of those of `values` that are finite, in 1 to 512 `bins`.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is a bin")]
    pub fn of(values: &[f64], bins: usize) -> Result<Self> {
        if !(1..=MAX_BINS).contains(&bins) {
            return Err(error(ErrorKind::InvalidInput, format!("there are 1 to {MAX_BINS} bins")));
        }
        let finite = values.iter().copied().filter(|value| value.is_finite());
        let (low, high) = match finite.clone().reduce(f64::min).zip(finite.clone().reduce(f64::max))
        {
            Some((low, high)) if low < high => (low, high),
            Some((only, _)) => (only - 0.5, only + 0.5),
            None => (0.0, 1.0),
        };
        // Dividing first keeps the widest range finite.
        let width = high / bins as f64 - low / bins as f64;
        let mut counts = vec![0; bins];
        for value in finite {
            counts[((value / width - low / width) as usize).min(bins - 1)] += 1;
        }
        let edges = (0..bins).map(|bin| width.mul_add(bin as f64, low)).chain([high]).collect();
        Ok(Self { counts, edges })
    }
}
