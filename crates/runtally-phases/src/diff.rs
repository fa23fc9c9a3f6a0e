//! Showing where two values part.

use runtally_canon::Value;
use unicode_normalization::UnicodeNormalization;

const CONTEXT_CHARS: usize = 24;
const CHANGED_CHARS: usize = 60;
/// In a change this short, letters that look alike are told apart by their code points.
const SPELLED_OUT_CHARS: usize = 3;

/// The path below `field` of the first place where the two differ, and an excerpt of each there.
pub(crate) fn first_difference(field: &str, a: &Value, b: &Value) -> (String, [String; 2]) {
    let inner: Option<(String, _, _)> = match (a, b) {
        (Value::Text(a), Value::Text(b)) => return (field.into(), excerpts(a, b)),
        (Value::Map(a), Value::Map(b)) => {
            let key = a.keys().chain(b.keys()).find(|key| a.get(*key) != b.get(*key));
            key.map(|key| (format!("{field}.{key}"), a.get(key), b.get(key)))
        }
        (Value::Array(a), Value::Array(b)) => {
            let index = (0..a.len().max(b.len())).find(|&index| a.get(index) != b.get(index));
            index.map(|index| (format!("{field}[{index}]"), a.get(index), b.get(index)))
        }
        _ => None,
    };
    match inner {
        Some((field, Some(a), Some(b))) => first_difference(&field, a, b),
        Some((field, a, b)) => (field, [a, b].map(whole)),
        None => (field.into(), [Some(a), Some(b)].map(whole)),
    }
}

fn whole(value: Option<&Value>) -> String {
    let json = value.and_then(|value| serde_json::to_string(value).ok());
    let chars: Vec<_> = json.as_deref().unwrap_or("(absent)").chars().collect();
    shortened(&chars, |c| if "\"\\".contains(c) { c.into() } else { visible(c) })
}

/// Each text around its part that differs, which stands between ⟦ and ⟧.
fn excerpts(a: &str, b: &str) -> [String; 2] {
    let [a, b] = [a, b].map(|text| text.chars().collect::<Vec<_>>());
    let start = a.iter().zip(&b).take_while(|(a, b)| a == b).count();
    let end =
        a[start..].iter().rev().zip(b[start..].iter().rev()).take_while(|(a, b)| a == b).count();
    [a, b].map(|text| {
        let (before, changed) = text[..text.len() - end].split_at(start);
        let after = &text[text.len() - end..];
        let spell = |c: char| match c {
            ' ' => "␠".into(),
            _ if !c.is_ascii() && changed.len() <= SPELLED_OUT_CHARS => {
                c.escape_unicode().to_string()
            }
            _ => visible(c),
        };
        let dots = |part: &[char]| if part.len() > CONTEXT_CHARS { "…" } else { "" };
        format!(
            "{}{}⟦{}⟧{}{}",
            dots(before),
            shortened(&before[before.len().saturating_sub(CONTEXT_CHARS)..], visible),
            shortened(changed, spell),
            shortened(&after[..after.len().min(CONTEXT_CHARS)], visible),
            dots(after),
        )
    })
}

fn shortened(chars: &[char], spell: impl Fn(char) -> String) -> String {
    let shown = chars.iter().take(CHANGED_CHARS).copied().map(spell);
    shown.chain((chars.len() > CHANGED_CHARS).then(|| "…".into())).collect()
}

fn visible(c: char) -> String {
    if "'\"".contains(c) { c.into() } else { c.escape_debug().to_string() }
}

/// Whether two texts differ in nothing but white space and Unicode form.
pub(crate) fn is_same_wording(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(|text| text.nfc().collect::<String>());
    a.split_whitespace().eq(b.split_whitespace())
}
