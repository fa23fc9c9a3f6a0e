//! The serde serializer. It follows ciborium's data model, so that ciborium can decode its output.

use std::ops::Range;

use serde::ser::{self, Serialize};

use super::head::{ARRAY, BYTES, FALSE, Head, MAP, NEGATIVE, NULL, TEXT, TRUE, UNSIGNED};
use crate::error::deeper;
use crate::{Error, Result};

pub(super) fn write(out: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) -> Result<()> {
    value.serialize(Writer { out, depth: 0 }).map(drop)
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    depth: usize,
}

/// Tells a struct whether the field that it has just written was `None`.
#[derive(PartialEq)]
enum Wrote {
    Value,
    None,
}

impl<'a> Writer<'a> {
    fn raw(self, bytes: &[u8]) -> Wrote {
        self.out.extend_from_slice(bytes);
        Wrote::Value
    }

    fn string(self, major: u8, content: &[u8]) -> Wrote {
        self.out.extend_from_slice(Head::new(major, content.len() as u64).as_bytes());
        self.raw(content)
    }

    /// Opens the one-entry map that holds an enum variant's data.
    fn variant(self, name: &str) -> Result<Self> {
        self.out.push(MAP | 1);
        Writer { out: self.out, depth: self.depth }.string(TEXT, name.as_bytes());
        Ok(Self { out: self.out, depth: deeper(self.depth)? })
    }

    fn container(self, major: u8) -> Result<Container<'a>> {
        let start = self.out.len();
        self.out.push(major);
        let depth = deeper(self.depth)?;
        Ok(Container { out: self.out, depth, start, len: 0, entries: Vec::new() })
    }
}

macro_rules! widen {
    ($($method:ident($source:ty) => $wider:ident,)+) => {$(
        fn $method(self, number: $source) -> Result<Wrote> {
            self.$wider(number.into())
        }
    )+};
}

impl<'a> ser::Serializer for Writer<'a> {
    type Ok = Wrote;
    type Error = Error;
    type SerializeSeq = Container<'a>;
    type SerializeTuple = Container<'a>;
    type SerializeTupleStruct = Container<'a>;
    type SerializeTupleVariant = Container<'a>;
    type SerializeMap = Container<'a>;
    type SerializeStruct = Container<'a>;
    type SerializeStructVariant = Container<'a>;

    widen! {
        serialize_i8(i8) => serialize_i128,
        serialize_i16(i16) => serialize_i128,
        serialize_i32(i32) => serialize_i128,
        serialize_i64(i64) => serialize_i128,
        serialize_u8(u8) => serialize_u64,
        serialize_u16(u16) => serialize_u64,
        serialize_u32(u32) => serialize_u64,
        serialize_f32(f32) => serialize_f64,
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    fn serialize_bool(self, flag: bool) -> Result<Wrote> {
        Ok(self.raw(&[if flag { TRUE } else { FALSE }]))
    }

    fn serialize_u64(self, integer: u64) -> Result<Wrote> {
        Ok(self.raw(Head::unsigned(integer).as_bytes()))
    }

    fn serialize_i128(self, integer: i128) -> Result<Wrote> {
        let (major, argument) =
            if integer < 0 { (NEGATIVE, !integer) } else { (UNSIGNED, integer) };
        let argument = u64::try_from(argument).map_err(|_| out_of_range(integer))?;
        Ok(self.raw(Head::new(major, argument).as_bytes()))
    }

    fn serialize_u128(self, integer: u128) -> Result<Wrote> {
        self.serialize_u64(u64::try_from(integer).map_err(|_| out_of_range(integer))?)
    }

    fn serialize_f64(self, float: f64) -> Result<Wrote> {
        Ok(self.raw(Head::float(float).as_bytes()))
    }

    fn serialize_char(self, character: char) -> Result<Wrote> {
        self.serialize_str(character.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Result<Wrote> {
        Ok(self.string(TEXT, text.as_bytes()))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<Wrote> {
        Ok(self.string(BYTES, bytes))
    }

    fn serialize_none(self) -> Result<Wrote> {
        self.raw(&[NULL]);
        Ok(Wrote::None)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Wrote> {
        value.serialize(self).map(|_| Wrote::Value)
    }

    fn serialize_unit(self) -> Result<Wrote> {
        Ok(self.raw(&[NULL]))
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result<Wrote> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, name: &'static str) -> Result<Wrote> {
        self.serialize_str(name)
    }

    fn serialize_newtype_struct<T>(self, _: &'static str, value: &T) -> Result<Wrote>
    where
        T: Serialize + ?Sized,
    {
        self.serialize_some(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        value: &T,
    ) -> Result<Wrote> {
        self.variant(name)?.serialize_some(value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Container<'a>> {
        self.container(ARRAY)
    }

    fn serialize_tuple(self, _: usize) -> Result<Container<'a>> {
        self.container(ARRAY)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Container<'a>> {
        self.container(ARRAY)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        _: usize,
    ) -> Result<Container<'a>> {
        self.variant(name)?.container(ARRAY)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Container<'a>> {
        self.container(MAP)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Container<'a>> {
        self.container(MAP)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
        _: usize,
    ) -> Result<Container<'a>> {
        self.variant(name)?.container(MAP)
    }
}

fn out_of_range(integer: impl std::fmt::Display) -> Error {
    Error::unencodable(format!("the integer {integer} lies outside -2^64 to 2^64 - 1"))
}

/// An array or map being written. Its head is a one-byte placeholder until the length is known.
struct Container<'a> {
    out: &'a mut Vec<u8>,
    depth: usize,
    start: usize,
    len: u64,
    entries: Vec<Entry>,
}

/// Where a map's entry lies in the output.
struct Entry {
    key: Range<usize>,
    end: usize,
}

impl Container<'_> {
    fn write(&mut self, value: &(impl Serialize + ?Sized)) -> Result<Wrote> {
        value.serialize(Writer { out: self.out, depth: self.depth })
    }

    fn element(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.len += 1;
        self.write(value).map(drop)
    }

    fn key(&mut self, key: &(impl Serialize + ?Sized)) -> Result<()> {
        let start = self.out.len();
        self.element(key)?;
        if self.out[start] & 0xe0 != TEXT {
            return Err(Error::unencodable("a map key must be text"));
        }
        self.entries.push(Entry { key: start..self.out.len(), end: self.out.len() });
        Ok(())
    }

    fn value(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.write(value)?;
        self.end_entry()
    }

    fn end_entry(&mut self) -> Result<()> {
        let entry = self.entries.last_mut();
        entry.ok_or_else(|| Error::unencodable("a map value has no key"))?.end = self.out.len();
        Ok(())
    }

    /// This is compiled for every type of field, so all but the value's writing lies elsewhere.
    fn field(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        let key = self.begin_field(name);
        let wrote = self.write(value)?;
        self.end_field(key, &wrote);
        Ok(())
    }

    fn begin_field(&mut self, name: &str) -> Range<usize> {
        let start = self.out.len();
        Writer { out: self.out, depth: self.depth }.string(TEXT, name.as_bytes());
        start..self.out.len()
    }

    fn end_field(&mut self, key: Range<usize>, wrote: &Wrote) {
        if *wrote == Wrote::None {
            self.out.truncate(key.start);
        } else {
            self.entries.push(Entry { key, end: self.out.len() });
            self.len += 1;
        }
    }

    fn finish(mut self) -> Result<Wrote> {
        self.sort_entries()?;
        let head = Head::new(self.out[self.start], self.len);
        match *head.as_bytes() {
            [byte] => self.out[self.start] = byte,
            ref long => drop(self.out.splice(self.start..=self.start, long.iter().copied())),
        }
        Ok(Wrote::Value)
    }

    fn sort_entries(&mut self) -> Result<()> {
        let out = &*self.out;
        let key = |entry: &Entry| &out[entry.key.clone()];
        if self.entries.is_sorted_by(|a, b| key(a) < key(b)) {
            return Ok(());
        }
        self.entries.sort_unstable_by_key(key);
        if let Some([entry, _]) = self.entries.array_windows().find(|[a, b]| key(a) == key(b)) {
            let name: String = super::decode(key(entry))?;
            return Err(Error::unencodable(format!("the map key {name:?} is repeated")));
        }
        let body = self.start + 1..out.len();
        for entry in &self.entries {
            self.out.extend_from_within(entry.key.start..entry.end);
        }
        self.out.drain(body);
        Ok(())
    }
}

macro_rules! container {
    ($($role:ident::$method:ident($($name:ident)?) => $step:ident,)+) => {$(
        impl ser::$role for Container<'_> {
            type Ok = Wrote;
            type Error = Error;

            fn $method<T>(&mut self, $($name: &'static str,)? value: &T) -> Result<()>
            where
                T: Serialize + ?Sized,
            {
                self.$step($($name,)? value)
            }

            fn end(self) -> Result<Wrote> {
                self.finish()
            }
        }
    )+};
}

container! {
    SerializeSeq::serialize_element() => element,
    SerializeTuple::serialize_element() => element,
    SerializeTupleStruct::serialize_field() => element,
    SerializeTupleVariant::serialize_field() => element,
    SerializeStruct::serialize_field(name) => field,
    SerializeStructVariant::serialize_field(name) => field,
}

impl ser::SerializeMap for Container<'_> {
    type Ok = Wrote;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.value(value)
    }

    fn end(self) -> Result<Wrote> {
        self.finish()
    }
}
