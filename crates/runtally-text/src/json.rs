use std::io::{self, Read};

use jiter::{JiterError, JiterErrorType, JsonErrorType, NumberAny, NumberInt, Peek};
use serde::{Serialize, Serializer};

use crate::{Error, ErrorKind, MAX_DEPTH, Result};

const SMALL_FILE_BYTES: usize = 4 << 10;

/// A JSON value as Python writes it, with bare `NaN` and `Infinity` and integers of any size.
#[derive(Debug, Clone, PartialEq)]
pub enum Json {
    /// Null.
    Null,
    /// True or false.
    Bool(bool),
    /// A number without a point or an exponent. One beyond 128 bits becomes a float.
    Integer(i128),
    /// Any other number.
    Float(f64),
    /// A string.
    Text(String),
    /// An array.
    Array(Vec<Json>),
    /// An object's members, in the file's order.
    Object(Vec<(String, Json)>),
}

impl Json {
    /// Parses one value, which must be all of `text`.
    pub fn parse(text: &str) -> Result<Self> {
        let mut parser = jiter::Jiter::new(text.as_bytes()).with_allow_inf_nan();
        let value = parser.peek().and_then(|first| Self::read(&mut parser, first, 0));
        value
            .and_then(|value| parser.finish().map(|()| value))
            .map_err(|error| explain(text, &error))
    }

    /// Like [`parse`](Self::parse), but also takes what editing by hand leaves behind: lines of
    /// comment, Markdown fences, and a comma after the last item.
    pub fn parse_lenient(text: &str) -> Result<Self> {
        Self::parse(text).or_else(|_| Self::parse(&without_slips(text)))
    }

    /// Decodes a whole file, and parses it [leniently](Self::parse_lenient).
    pub fn from_reader(mut source: impl Read) -> Result<Self> {
        let mut buffer = [0; SMALL_FILE_BYTES];
        let start = fill(&mut buffer, &mut source)?;
        let rest = source.take(if start.len() < SMALL_FILE_BYTES { 0 } else { u64::MAX });
        // Decoding changes nothing that counts in strict JSON, and costs as much as parsing.
        if rest.limit() == 0
            && let Ok(text) = str::from_utf8(start)
            && let Ok(json) = Self::parse(text)
        {
            return Ok(json);
        }
        Self::parse_lenient(&crate::Decoder::new(start.chain(rest)).read_all()?)
    }

    fn read(parser: &mut jiter::Jiter<'_>, first: Peek, depth: usize) -> Result<Self, JiterError> {
        if depth == MAX_DEPTH && matches!(first, Peek::Array | Peek::Object) {
            let error_type = JiterErrorType::JsonError(JsonErrorType::RecursionLimitExceeded);
            return Err(JiterError { error_type, index: parser.current_index() });
        }
        Ok(match first {
            Peek::Null => parser.known_null().map(|()| Self::Null)?,
            Peek::True | Peek::False => Self::Bool(parser.known_bool(first)?),
            Peek::String => Self::Text(parser.known_str()?.into()),
            Peek::Array => {
                let (mut items, mut next) = (Vec::new(), parser.known_array()?);
                while let Some(first) = next {
                    items.push(Self::read(parser, first, depth + 1)?);
                    next = parser.array_step()?;
                }
                Self::Array(items)
            }
            Peek::Object => {
                let (mut members, mut next) =
                    (Vec::new(), parser.known_object()?.map(String::from));
                while let Some(key) = next {
                    let first = parser.peek()?;
                    members.push((key, Self::read(parser, first, depth + 1)?));
                    next = parser.next_key()?.map(String::from);
                }
                Self::Object(members)
            }
            _ => match parser.known_number(first)? {
                NumberAny::Float(float) => Self::Float(float),
                NumberAny::Int(NumberInt::Int(integer)) => Self::Integer(integer.into()),
                NumberAny::Int(NumberInt::BigInt(big)) => {
                    let nearest = |_| Self::Float(big.to_string().parse().unwrap_or(f64::NAN));
                    i128::try_from(&big).map_or_else(nearest, Self::Integer)
                }
            },
        })
    }

    /// The member called `key`, if this is an object that has one; the last, if it has several.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Object(members) = self else { return None };
        members.iter().rfind(|(name, _)| name == key).map(|(_, value)| value)
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

/// Reads until `buffer` is full or `source` has ended.
fn fill<'a>(buffer: &'a mut [u8], source: &mut impl Read) -> io::Result<&'a [u8]> {
    let mut filled = 0;
    while filled < buffer.len() {
        match source.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(&buffer[..filled])
}

/// Blanks out filler lines and final commas. Everything else keeps its line and column.
fn without_slips(text: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    let (mut in_string, mut escaped, mut last_comma) = (false, false, None);
    for line in text.split_inclusive('\n') {
        let line = if crate::is_filler(line) { "\n" } else { line };
        for character in line.chars() {
            match character {
                '"' if !escaped => in_string = !in_string,
                ']' | '}' if let Some(at) = last_comma => clean.replace_range(at..=at, " "),
                _ => {}
            }
            if !character.is_whitespace() {
                last_comma = (character == ',' && !in_string).then_some(clean.len());
            }
            escaped = in_string && character == '\\' && !escaped;
            clean.push(character);
        }
    }
    clean
}

fn explain(text: &str, error: &JiterError) -> Error {
    use JsonErrorType::{EofWhileParsingList, EofWhileParsingObject};
    use JsonErrorType::{EofWhileParsingString, EofWhileParsingValue, RecursionLimitExceeded};

    if text.trim().is_empty() {
        return Error::new(ErrorKind::Empty, "there is nothing but white space");
    }
    let jiter::LinePosition { line, column } =
        jiter::LinePosition::find(text.as_bytes(), error.index);
    let (kind, message) = match &error.error_type {
        JiterErrorType::JsonError(RecursionLimitExceeded) => {
            (ErrorKind::LimitExceeded, format!("the JSON is nested more than {MAX_DEPTH} deep"))
        }
        JiterErrorType::JsonError(
            EofWhileParsingList
            | EofWhileParsingObject
            | EofWhileParsingString
            | EofWhileParsingValue,
        ) => (ErrorKind::CutShort, "the JSON ends before it is complete".into()),
        JiterErrorType::JsonError(cause) => {
            (ErrorKind::Malformed, format!("not valid JSON at column {column}: {cause}"))
        }
        JiterErrorType::WrongType { .. } => {
            (ErrorKind::Malformed, format!("not valid JSON at column {column}"))
        }
    };
    Error::new(kind, message).on_line(line as u64)
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Integer(integer) => serializer.serialize_i128(*integer),
            Self::Float(float) => serializer.serialize_f64(*float),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Array(items) => items.serialize(serializer),
            Self::Object(members) => serializer.collect_map(members.iter().map(|(k, v)| (k, v))),
        }
    }
}
