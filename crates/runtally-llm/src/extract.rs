//! Finding JSON in what a model wrote.

use std::collections::HashMap;

use serde_json::{Map, Value};

type Object = Map<String, Value>;

/// Where [`json_objects`] found an object.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Found {
    /// As the whole of a fenced block, untagged or tagged `json`.
    Fenced,
    /// Anywhere else.
    Unfenced,
}

/// Trims as JavaScript does, for which U+FEFF is space and U+0085 is not.
///
/// Replies are trimmed with this before they are parsed or hashed, so that an implementation in
/// that language gets the same digests.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| {
        character == '\u{feff}' || (character.is_whitespace() && character != '\u{85}')
    })
}

/// The JSON objects in `text`: fenced blocks first, then the open text from left to right, where
/// objects inside others count only if `nested` is set.
///
/// An unclosed brace hides nothing. Parsing stops 128 levels deep, which bounds how often any byte
/// is looked at, so the time is linear.
///
/// ```
/// use runtally_llm::{Found, json_objects};
///
/// let reply = r#"Sure! {"decision": "yes"} I hope that helps."#;
/// let (found, object) = json_objects(reply, false).next().unwrap();
/// assert_eq!((found, object["decision"].as_str()), (Found::Unfenced, Some("yes")));
/// ```
pub fn json_objects(text: &str, nested: bool) -> impl Iterator<Item = (Found, Object)> {
    let pieces: Vec<_> = text.split("```").collect();
    let closed = pieces.len() - 1;
    let fenced = pieces.into_iter().take(closed).skip(1).step_by(2).filter_map(|block| {
        let untagged =
            block.split_at_checked(4).filter(|(tag, _)| tag.eq_ignore_ascii_case("json"));
        serde_json::from_str(trim(untagged.map_or(block, |(_, body)| body))).ok()
    });

    let (closers, mut from) = (closing_braces(text), 0);
    let open = std::iter::from_fn(move || {
        loop {
            let start = from + text[from..].find('{')?;
            let mut parser =
                serde_json::Deserializer::from_str(&text[start..]).into_iter::<Object>();
            let object = parser.next().and_then(Result::ok);
            from = match (&object, nested) {
                (_, true) => start + 1,
                (Some(_), false) => start + parser.byte_offset(),
                (None, false) => closers.get(&start).unwrap_or(&start) + 1,
            };
            if object.is_some() {
                return object;
            }
        }
    });
    fenced.map(|object| (Found::Fenced, object)).chain(open.map(|object| (Found::Unfenced, object)))
}

/// Where each brace that is closed ends. A quote opens a string only where JSON could have one,
/// since prose has stray quotes.
fn closing_braces(text: &str) -> HashMap<usize, usize> {
    let (mut closers, mut open) = (HashMap::new(), Vec::new());
    let (mut in_string, mut escaped, mut previous) = (false, false, b' ');
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if in_string => in_string = escaped || !b"\"\n".contains(&byte),
            b'"' => in_string = !open.is_empty() && b"{[,:".contains(&previous),
            b'{' => open.push(at),
            b'}' => closers.extend(open.pop().map(|start| (start, at))),
            _ => {}
        }
        escaped = in_string && byte == b'\\' && !escaped;
        previous = if byte.is_ascii_whitespace() { previous } else { byte };
    }
    closers
}
