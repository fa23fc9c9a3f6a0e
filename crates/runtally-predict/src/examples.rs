//! Labelled examples, from files and from receipts.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;

use runtally_canon::{Digest, Map, Value};
use runtally_catalog::{Signature, SignatureId};
use runtally_store::boxed;
use runtally_text::{Decoder, Json, JsonLines, Numbers, Table, TableOptions};
use serde::Serialize;

use crate::sanitize::is_redacted;
use crate::{Error, Journal, Result};

/// An input with its right output.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Example {
    /// What places it in a split.
    pub id: String,
    /// The input.
    pub input: Value,
    /// The right output.
    pub output: Value,
}

impl Example {
    /// How many of `examples` repeat an earlier one's input under another id. Splits go by id, so
    /// such an input can be in both train and holdout.
    pub fn repeated_inputs(examples: &[Self]) -> Result<usize> {
        let (mut first_ids, mut repeats) = (std::collections::HashMap::new(), 0);
        for Self { id, input, .. } in examples {
            let first = first_ids.entry(Digest::of(input)?).or_insert(id);
            repeats += usize::from(*first != id);
        }
        Ok(repeats)
    }

    /// An example whose id follows from its input, so that relabelling it moves it to no other split.
    pub fn new(input: Value, output: Value) -> Result<Self> {
        Ok(Self { id: Digest::of(&input)?.prefix(24), input, output })
    }

    /// Reads JSON Lines or a table. A record has `input` and `output` (or `expected`), or else the
    /// fields of the signature's two schemas side by side; it may have an `id`.
    pub fn read_all(file: impl Read, signature: &Signature) -> Result<Vec<Self>> {
        let (mut decoder, mut examples) = (Decoder::new(file), Vec::new());
        let start = decoder.peek(1024).map_err(Error::invalid)?.0;
        if start
            .lines()
            .find(|line| !runtally_text::is_filler(line))
            .is_some_and(|line| line.trim_start().starts_with('{'))
        {
            for line in JsonLines::new(decoder) {
                let (number, json) = line.map_err(Error::invalid)?;
                let example = Value::of(&json)
                    .map_err(Error::from)
                    .and_then(|record| Self::of_record(record.to()?, signature));
                examples.push(example.map_err(|error| error.at(format!("line {number}")))?);
            }
            return Ok(examples);
        }
        let known = properties(&signature.input_schema)
            .chain(properties(&signature.output_schema))
            .map(|(name, _)| name.as_str());
        let mut table =
            Table::open(decoder, &TableOptions::new().known_columns(known.chain(["input"])))
                .map_err(Error::invalid)?;
        let (header, mut numbers) = (table.header().to_vec(), table.numbers());
        while let Some(row) = table.next_row().map_err(Error::invalid)? {
            let cells = header.iter().enumerate().filter(|(place, _)| !row.cell(*place).is_empty());
            let record = cells
                .map(|(place, name)| field(name, row.cell(place), signature, &mut numbers))
                .collect();
            examples.push(
                Self::of_record(record, signature)
                    .map_err(|error| error.at(format!("line {}", row.line())))?,
            );
        }
        Ok(examples)
    }

    fn of_record(mut record: Map, signature: &Signature) -> Result<Self> {
        let pick = |schema| {
            properties(schema)
                .filter_map(|(name, _)| Some((name.clone(), record.get(name)?.clone())))
                .collect::<Map>()
        };
        let (flat_input, flat_output) =
            (pick(&signature.input_schema), pick(&signature.output_schema));
        let is_nested = |key: &str, flat: &Map| {
            !flat.contains_key(key) || record.get(key).is_some_and(|value| value.as_map().is_some())
        };
        let nested = (is_nested("input", &flat_input), is_nested("output", &flat_output));
        let input = record.remove("input").filter(|_| nested.0).unwrap_or(flat_input.into());
        let output = record
            .remove("output")
            .filter(|_| nested.1)
            .or(record.remove("expected"))
            .or((!flat_output.is_empty()).then_some(flat_output.into()));
        let example = Self::new(input, output.ok_or_else(|| no_output(signature))?)?;
        Ok(Self { id: record.remove("id").map_or(example.id, |id| id.to_string()), ..example })
    }
}

fn no_output(signature: &Signature) -> Error {
    let fields = properties(&signature.output_schema).flat_map(|(name, _)| [" or ", name]);
    Error::invalid(format!("the example has no output{}", fields.collect::<String>()))
}

fn properties(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    schema.get("properties").and_then(Value::as_map).into_iter().flatten()
}

/// A cell under its schema's name and type. One that does not fit stays text, for the schema to refuse.
fn field(
    column: &str,
    cell: &str,
    signature: &Signature,
    numbers: &mut Numbers,
) -> (String, Value) {
    let mut known = properties(&signature.input_schema).chain(properties(&signature.output_schema));
    let Some((name, schema)) = known.find(|(name, _)| name.eq_ignore_ascii_case(column)) else {
        return (column.to_lowercase(), cell.into());
    };
    let json = |text: &str| Value::of(&Json::parse(text).ok()?).ok();
    let typed = match schema.get("type").and_then(Value::as_str) {
        Some("number") => numbers.float(cell).ok().map(Value::from),
        Some("integer") => numbers.whole(cell).ok().map(Value::from).or_else(|| json(cell)),
        Some("boolean") => json(&cell.to_lowercase()),
        Some("array" | "object") => json(cell),
        _ => None,
    };
    (name.clone(), typed.unwrap_or_else(|| cell.into()))
}

impl Journal {
    /// The answered predictions of one signature or of all, as their sanitized traces kept them,
    /// by receipt id. Of each input only the first is kept, so that none is in two splits.
    ///
    /// The number is that of the receipts that are left out: those without an answer, with one that
    /// was redacted, or with an input that came before.
    #[boxed]
    pub async fn examples(
        &self,
        signature_id: Option<&SignatureId>,
    ) -> Result<(Vec<Example>, usize)> {
        let (mut examples, mut skipped) = (BTreeMap::new(), 0);
        let (mut receipts, mut inputs) = (self.receipts(None).await?, HashSet::new());
        receipts.sort_by_key(|(_, receipt)| receipt.timing.started_at);
        for (_, receipt) in receipts {
            // A compile job's own predictions would feed its examples back in, with a model's labels.
            if signature_id.is_some_and(|id| *id != receipt.signature_id)
                || receipt.run_id.starts_with(crate::compile::RUN_PREFIX)
            {
                continue;
            }
            let payload = self.payload(&receipt.trace).await?;
            let label =
                payload.get("output").filter(|it| receipt.failure.is_none() && !is_redacted(it));
            match payload.get("input").zip(label) {
                Some(_) if examples.contains_key(&receipt.receipt_id) => {}
                Some((input, output))
                    if inputs.insert(Digest::of(&(&receipt.signature_id, input))?) =>
                {
                    let (id, input, output) = (receipt.receipt_id, input.clone(), output.clone());
                    examples.insert(id.clone(), Example { id, input, output });
                }
                _ => skipped += 1,
            }
        }
        Ok((examples.into_values().collect(), skipped))
    }
}
