//! YAML as data. A tag never makes anything run, and aliases cannot swell a file without bound.

use std::collections::HashMap;

use runtally_text::{Json, MAX_DEPTH};
use yaml_rust2::Yaml;
use yaml_rust2::parser::{Event, Parser, Tag};
use yaml_rust2::scanner::TScalarStyle;

use crate::record::{self, Members};
use crate::{Error, ErrorKind, Result};

/// What a document may come to with its aliases written out, counting a value as one byte more than
/// its text.
const MAX_WEIGHT: usize = 2 << 20;
/// Settings nest far less, and a manifest has room for this much around them.
const MAX_SETTINGS_DEPTH: usize = MAX_DEPTH / 2;

/// The first document of `text`.
pub(crate) fn parse(text: &str) -> Result<Json> {
    let mut reader =
        Reader { parser: Parser::new_from_str(text), anchors: HashMap::new(), weight: 0 };
    loop {
        match reader.next()? {
            Event::StreamStart | Event::DocumentStart => {}
            Event::StreamEnd | Event::DocumentEnd => return Ok(Json::Null),
            first => return Ok(reader.node(first, 0)?.json),
        }
    }
}

#[derive(Clone)]
struct Node {
    json: Json,
    /// How many levels lie below it.
    height: usize,
}

struct Reader<'a> {
    parser: Parser<std::str::Chars<'a>>,
    /// Each anchored node, with its weight.
    anchors: HashMap<usize, (Node, usize)>,
    weight: usize,
}

impl Reader<'_> {
    fn next(&mut self) -> Result<Event> {
        Ok(self.parser.next_token().map_err(Error::malformed)?.0)
    }

    fn weigh(&mut self, more: usize, depth: usize) -> Result<()> {
        self.weight += more;
        if self.weight > MAX_WEIGHT || depth > MAX_SETTINGS_DEPTH {
            let message = "with its aliases written out, it is too large or too deeply nested";
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(())
    }

    fn node(&mut self, event: Event, depth: usize) -> Result<Node> {
        let before = self.weight;
        self.weigh(1, depth)?;
        let (anchor, node) = match event {
            Event::Alias(anchor) => {
                // An alias of something that is still being read would be a cycle.
                let Some((node, weight)) = self.anchors.get(&anchor) else {
                    return Ok(Node { json: Json::Null, height: 0 });
                };
                let (node, weight) = (node.clone(), *weight);
                return self.weigh(weight, depth + node.height).map(|()| node);
            }
            Event::Scalar(text, style, anchor, tag) => {
                self.weigh(text.len(), depth)?;
                (anchor, Node { json: scalar(text, style, tag.as_ref()), height: 0 })
            }
            Event::SequenceStart(anchor, tag) => {
                let (items, height) = self.children(depth)?;
                (anchor, Node { json: sequence(items, tag.as_ref()), height })
            }
            Event::MappingStart(anchor, _) => {
                let (items, height) = self.children(depth)?;
                (anchor, Node { json: mapping(items), height })
            }
            _ => return Err(Error::malformed("a value is missing")),
        };
        if anchor > 0 {
            let weight = self.weight - before;
            self.anchors.insert(anchor, (node.clone(), weight));
            self.weigh(weight / 8, depth)?;
        }
        Ok(node)
    }

    fn children(&mut self, depth: usize) -> Result<(Vec<Json>, usize)> {
        let (mut items, mut height) = (Vec::new(), 1);
        loop {
            let child = match self.next()? {
                Event::SequenceEnd | Event::MappingEnd => return Ok((items, height)),
                event => self.node(event, depth + 1)?,
            };
            height = height.max(child.height + 1);
            items.push(child.json);
        }
    }
}

fn scalar(text: String, style: TScalarStyle, tag: Option<&Tag>) -> Json {
    let tag = tag.map_or("", |tag| tag.suffix.as_str());
    if let Some(name) = tag.strip_prefix("python/name:").or(tag.strip_prefix("python/module:")) {
        return Json::Text(name.into());
    }
    let is_typed = ["int", "float", "bool", "null"].iter().any(|name| tag.ends_with(name));
    if tag.ends_with("str") || (style != TScalarStyle::Plain && !is_typed) {
        return Json::Text(text);
    }
    match (text.as_str(), Yaml::from_str(&text)) {
        ("Null" | "NULL", _) | (_, Yaml::Null) => Json::Null,
        ("True" | "TRUE", _) => Json::Bool(true),
        ("False" | "FALSE", _) => Json::Bool(false),
        (_, Yaml::Boolean(flag)) => Json::Bool(flag),
        (_, Yaml::Integer(integer)) => Json::Integer(integer.into()),
        // Digits that overflow are an id, such as the commit `12e4567`.
        (_, real) => match real.as_f64() {
            Some(float) if float.is_finite() || text.contains('.') => Json::Float(float),
            _ => Json::Text(text),
        },
    }
}

fn sequence(items: Vec<Json>, tag: Option<&Tag>) -> Json {
    let is_path = tag.is_some_and(|tag| tag.suffix.contains("pathlib."));
    match items.iter().map(Json::as_str).collect::<Option<Vec<_>>>() {
        Some(parts) if is_path => Json::Text(parts.join("/").replacen("//", "/", 1)),
        _ => Json::Array(items),
    }
}

/// `items` has each key, then its value.
fn mapping(items: Vec<Json>) -> Json {
    let (mut members, mut merged, mut items) = (Members::new(), Members::new(), items.into_iter());
    while let Some((key, value)) = items.next().zip(items.next()) {
        let key = record::text(&key).unwrap_or_else(|| "null".into());
        match (key.as_str(), value) {
            // Pickled dictionaries keep their content under `dictitems`.
            ("<<" | "dictitems", Json::Object(more)) => merged.extend(more),
            ("<<", Json::Array(maps)) => {
                merged.extend(maps.into_iter().rev().flat_map(|map| match map {
                    Json::Object(more) => more,
                    _ => Members::new(),
                }));
            }
            (_, value) => members.push((key, value)),
        }
    }
    // Of two members with one key, the later counts.
    merged.extend(members);
    Json::Object(merged)
}
