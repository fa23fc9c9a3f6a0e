//! Canonical encoding, beside ciborium's own writer, and the hash chain.
#![allow(missing_docs, clippy::unwrap_used, reason = "a benchmark")]

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use runtally_canon::{Chain, Digest, Tag, Value, cbor, json, term};

fn encoding(criterion: &mut Criterion) {
    let params = (0..20).map(|n| (format!("param_{n}"), Value::from(f64::from(n) / 7.0)));
    let manifest =
        Value::from([("name", "baseline".into()), ("params", Value::Map(params.collect()))]);
    let bytes = cbor::encode(&manifest).unwrap();

    let mut group = criterion.benchmark_group("manifest");
    group.bench_function("cbor_encode", |b| b.iter(|| cbor::encode(black_box(&manifest))));
    group.bench_function("ciborium_encode", |b| {
        b.iter(|| ciborium::into_writer(black_box(&manifest), Vec::with_capacity(256)));
    });
    group.bench_function("cbor_check", |b| b.iter(|| cbor::check(black_box(&bytes))));
    group.bench_function("cbor_decode", |b| b.iter(|| cbor::decode::<Value>(black_box(&bytes))));
    group.bench_function("json_encode", |b| b.iter(|| json::encode(black_box(&manifest))));
    group.bench_function("term_hash", |b| b.iter(|| term::hash(black_box(&manifest))));
    group.finish();

    let mut chain = Chain::new(Tag::new("metric_chain_v1"));
    criterion.bench_function("chain_link", |b| b.iter(|| chain.push(black_box(Digest::ZERO))));
}

criterion_group!(benches, encoding);
criterion_main!(benches);
