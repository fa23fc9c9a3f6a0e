use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runtally_store::{ErrorKind, Key, Range, Timestamp, record};

const TEXT: &str = "[a\\x00\\x01\\xffé]{0,4}";

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(2000) })]

    #[test]
    fn keys_sort_as_their_tuples_do(a in (TEXT, TEXT, 0..300_u64), b in (TEXT, TEXT, 0..300_u64)) {
        let key = |(tenant, name, n): &(String, String, u64)| Key::new("t", tenant).with(name.as_str()).with(n);
        prop_assert_eq!(key(&a).cmp(&key(&b)), a.cmp(&b));

        let key = key(&a);
        let mut parts = key.parts()?;
        prop_assert_eq!((key.tenant()?, parts.text()?, parts.number()?), a);
    }

    #[test]
    fn no_text_reaches_another_tenants_keys(mine in TEXT, theirs in TEXT, name in TEXT) {
        let range = Range::prefix(Key::new("t", &mine));
        let key = Key::new("t", &theirs).with(name.as_str());
        prop_assert_eq!((range.start()..range.end()).contains(&&key), mine == theirs);
    }

    #[test]
    fn times_survive_their_text(millis in Timestamp::MIN.as_millis()..=Timestamp::MAX.as_millis()) {
        let time = Timestamp::from_millis(millis).unwrap();
        prop_assert_eq!(time.to_string().len(), "2026-03-01T00:00:00.000Z".len());
        prop_assert_eq!(time.to_string().parse::<Timestamp>()?, time);
    }
}

#[test]
fn any_changed_byte_of_a_record_or_its_key_is_found() {
    let key = Key::new("t", "acme");
    let bytes = record::encode(&key, &("text", 5)).unwrap();
    runtally_canon::cbor::check(&bytes).unwrap();
    let read = |key, bytes: &[u8]| {
        record::decode::<(String, u8)>(key, bytes).map_err(|error| error.kind())
    };
    assert_eq!(read(&key, &bytes), Ok(("text".into(), 5)));

    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        assert_eq!(read(&key, &changed), Err(ErrorKind::Corrupt), "byte {at}");
    }
    assert_eq!(read(&Key::new("t", "acne"), &bytes), Err(ErrorKind::Corrupt));
}
