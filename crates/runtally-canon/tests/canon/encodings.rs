use std::collections::BTreeMap;

use proptest::prelude::*;
use runtally_canon::{Digest, ErrorKind, MAX_DEPTH, Map, Value, cbor, json, term};
use serde::{Deserialize, Serialize};

fn any_value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::Bool),
        (-(1_i128 << 64)..1 << 64, 0..65).prop_map(|(n, shift)| Value::Integer(n >> shift)),
        any::<u64>().prop_map(|bits| Value::Float(f64::from_bits(bits))),
        ".{0,30}".prop_map(Value::Text),
        any::<Vec<u8>>().prop_map(Value::Bytes),
    ];
    leaf.prop_recursive(4, 64, 30, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..30).prop_map(Value::Array),
            prop::collection::btree_map("[a-cé]{0,3}", inner, 0..30).prop_map(Value::Map),
        ]
    })
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn every_value_survives_a_round_trip(value in any_value()) {
        prop_assert_eq!(cbor::decode::<Value>(&cbor::encode(&value)?)?, value);
    }

    #[test]
    fn whatever_the_check_accepts_encodes_back_to_the_same_bytes(
        value in any_value(),
        edits in any::<[(prop::sample::Index, u8); 16]>(),
    ) {
        let clean = cbor::encode(&value)?;
        for (at, byte) in edits {
            let mut bytes = clean.clone();
            bytes[at.index(clean.len())] = byte;
            if cbor::check(&bytes).is_ok() {
                prop_assert_eq!(cbor::encode(&cbor::decode::<Value>(&bytes)?)?, bytes);
            }
        }
    }

    #[test]
    fn no_truncation_is_accepted(value in any_value(), cut: prop::sample::Index) {
        let bytes = cbor::encode(&value)?;
        prop_assert!(cbor::check(&bytes[..cut.index(bytes.len())]).is_err());
    }
}

#[test]
fn structs_sort_their_fields_and_leave_out_absent_ones() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Shape {
        Dot,
        Line { length: u8 },
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Record {
        shapes: Vec<Shape>,
        absent: Option<u8>,
        id: Digest,
    }
    let shapes = vec![Shape::Dot, Shape::Line { length: 3 }];
    let record = Record { shapes, absent: None, id: Digest::ZERO };

    let line = Value::from([("Line", [("length", 3.into())].into())]);
    let expected = [("id", Value::Bytes(vec![0; 32])), ("shapes", vec!["Dot".into(), line].into())];
    assert_eq!(Value::of(&record).unwrap(), expected.into());
    assert_eq!(Value::of(&record).unwrap().to::<Record>().unwrap(), record);
}

#[test]
fn values_without_a_canonical_form_are_refused() {
    #[derive(Serialize)]
    struct Twice {
        a: u8,
        #[serde(flatten)]
        rest: Map,
    }
    let twice = Twice { a: 1, rest: Map::from([("a".into(), 2.into())]) };
    let errors = [
        cbor::encode(&twice).unwrap_err(),
        cbor::encode(&BTreeMap::from([(1, 2)])).unwrap_err(),
        cbor::encode(&(1_i128 << 64)).unwrap_err(),
        cbor::encode(&(-(1_i128 << 64) - 1)).unwrap_err(),
        json::encode(&f64::NAN.into()).unwrap_err(),
        term::encode(&f64::INFINITY.into()).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Unencodable; 6]);
}

#[test]
fn every_encoding_has_the_same_limit_on_nesting() {
    let nested = |depth| (0..depth).fold(Value::Null, |inner, _| Value::Array(vec![inner]));
    let deepest = nested(MAX_DEPTH);
    assert_eq!(Value::of(&deepest).unwrap(), deepest);

    let too_deep = nested(MAX_DEPTH + 1);
    let errors = [
        cbor::encode(&too_deep).unwrap_err(),
        json::encode(&too_deep).unwrap_err(),
        term::encode(&too_deep).unwrap_err(),
        cbor::check(&vec![0x81; 1_000_000]).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::TooDeep; 4]);
}

#[test]
fn a_list_of_bytes_loses_its_compact_term_beyond_65535_items() {
    let tag = |len| term::encode(&Value::Array(vec![1.into(); len])).unwrap()[1];
    assert_eq!([tag(0), tag(65_535), tag(65_536)], [106, 107, 108]);
}

#[test]
fn json_spells_out_non_finite_numbers() {
    let value = Value::from(vec![f64::NAN.into(), f64::NEG_INFINITY.into(), 1.0.into()]);
    assert_eq!(serde_json::to_string(&value).unwrap(), r#"["NaN","-Infinity",1.0]"#);
}
