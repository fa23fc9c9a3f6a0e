//! The `run-*.wandb` file, in which Weights & Biases keeps all that a run logged.

mod blocks;
mod messages;

use std::collections::{BTreeMap, HashSet};

use prost::Message;
use runtally_store::Timestamp;
use runtally_text::Json;
use runtally_track::Manifest;

use self::blocks::Blocks;
pub(super) use self::blocks::SIGNATURE;
use self::messages::{About, History, Item, RunRecord, Update};
use crate::closing::{Attachment, Outcome};
use crate::counter::Counter;
use crate::record::{self, Members, Step};
use crate::sink::{RunRef, Sink};
use crate::source::SourceFile;
use crate::{Error, Result, columns, settings};

/// What is known of a run once all of its file has been seen.
#[derive(Default)]
struct Description {
    run: RunRecord,
    config: Members,
    summary: BTreeMap<String, Json>,
    exit_code: Option<i32>,
}

pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let Description { run: about, config, summary, exit_code } = describe(file)?;
    let names = [&about.display_name, &about.run_id];
    let name = names.into_iter().find(|name| !name.is_empty()).cloned();
    let mut manifest = Manifest::default().with_tag("wandb.id", &about.run_id);
    for (key, text) in [
        ("wandb.group", &about.group),
        ("wandb.job_type", &about.job_type),
        ("wandb.notes", &about.notes),
    ] {
        manifest = if text.is_empty() { manifest } else { manifest.with_tag(key, text) };
    }
    manifest = about.tags.iter().fold(manifest, |manifest, tag| manifest.with_tag(tag, true));
    if !about.project.is_empty() {
        manifest = manifest.with("project", &about.project);
    }
    let has_secret = sink.add_settings(settings::without_wandb_wrapping(config));
    let run = sink.begin(&name.unwrap_or_else(|| sink.own_name().into()), false, manifest, None)?;
    sink.set_step(Some(columns::HISTORY_STEP));
    sink.set_outcome(
        run,
        match exit_code {
            Some(0) => Outcome::Success,
            Some(_) => Outcome::Failed,
            None => Outcome::Running,
        },
    );
    if let Some(time) = about.start_time.and_then(|it| Timestamp::from_millis(it.millis())) {
        sink.saw_time(run, time);
    }

    let (logged, last_step) = read_history(file, run, sink)?;
    // The summary repeats each metric's last value, and has what was set there by hand.
    for (name, value) in summary.iter().filter(|(name, _)| !logged.contains(*name)) {
        if let Some(value) = record::number(value) {
            sink.push_named(run, name, last_step, value, None)?;
        }
    }
    // A run that has settings and no metric yet is still a run.
    let has_secret = has_secret || sink.has_a_secret(file.open(&Counter::default())?)?;
    sink.finish(run, Vec::from_iter((!has_secret).then(|| Attachment::File(file.clone()))))
}

fn decode<T: Message + Default>(bytes: &[u8]) -> Result<T> {
    T::decode(bytes).map_err(|error| Error::malformed(format!("a record is damaged: {error}")))
}

fn describe(file: &SourceFile) -> Result<Description> {
    let (mut blocks, mut found) =
        (Blocks::open(file.open(&Counter::default())?)?, Description::default());
    let mut has_records = false;
    while let Some(bytes) = blocks.next_record()? {
        let About { summary, config, run, exit } = decode(&bytes)?;
        has_records |= run.is_some() || config.is_some() || summary.is_some();
        if let Some(mut run) = run {
            apply(&mut found.config, run.config.take().unwrap_or_default());
            found.run.update(run);
        }
        apply(&mut found.config, config.unwrap_or_default());
        found.summary.extend(values(summary.unwrap_or_default().update));
        found.exit_code = exit.map(|exit| exit.code).or(found.exit_code);
    }
    if !has_records && blocks.is_cut_short {
        return Err(Error::no_data("the file ends before its first record does"));
    }
    Ok(found)
}

fn apply(config: &mut Members, Update { update, remove }: Update) {
    for item in update {
        set(config, &item.path(), Some(item.value()));
    }
    for item in remove {
        set(config, &item.path(), None);
    }
}

fn set(members: &mut Members, path: &[&str], value: Option<Json>) {
    let [key, rest @ ..] = path else { return };
    let old = members.iter().position(|(name, _)| name == key).map(|place| members.remove(place).1);
    let new = match (rest, old) {
        ([], _) => value,
        (_, old) => {
            let mut inner =
                if let Some(Json::Object(inner)) = old { inner } else { Members::new() };
            set(&mut inner, rest, value);
            Some(Json::Object(inner))
        }
    };
    members.extend(new.map(|value| ((*key).into(), value)));
}

/// The items by their names, without the tool's own and without the sizes and paths of media.
fn values(items: Vec<Item>) -> Members {
    let nested = items.into_iter().map(|item| (item.path().join("/"), item.value())).collect();
    let mut members = record::flatten(Json::Object(nested)).unwrap_or_default();
    let media: Vec<_> = members
        .iter()
        .filter_map(|(name, _)| {
            name.strip_suffix("_type").filter(|it| it.ends_with('/')).map(String::from)
        })
        .collect();
    members
        .retain(|(name, _)| !name.starts_with('_') && !media.iter().any(|it| name.starts_with(it)));
    members
}

/// Returns the names that were logged, and the last step.
fn read_history(
    file: &SourceFile,
    run: RunRef,
    sink: &mut Sink,
) -> Result<(HashSet<String>, Step)> {
    let mut blocks = Blocks::open(file.open(&sink.progress)?)?;
    let (mut names, mut last) = (HashSet::new(), None::<Step>);
    while let Some(bytes) = blocks.next_record()? {
        let Some(row) = decode::<History>(&bytes)?.row else { continue };
        let own = |key: &str| row.items.iter().find(|item| item.path() == [key]).map(Item::value);
        let logged = own(columns::HISTORY_STEP).map(|step| Step::of(&step)).transpose()?;
        let counted = Step::from(last.map_or(0, |last| last.distance.saturating_add(1)));
        let step = logged.or(row.step.map(|step| Step::signed(step.number))).unwrap_or(counted);
        let time = own("_timestamp").and_then(|time| record::time(&time));
        for (name, value) in values(row.items) {
            match record::number(&value) {
                Some(number) => sink
                    .push_named(run, &name, step, number, time)
                    .or_else(|it| sink.tolerate(it))?,
                None => sink.notes.not_a_number(&name),
            }
            names.insert(name);
        }
        last = Some(step);
    }
    if blocks.is_cut_short {
        sink.notes
            .add(format!("the last record of {} is cut short, so it was left out", file.name));
    }
    Ok((names, last.unwrap_or_default()))
}
