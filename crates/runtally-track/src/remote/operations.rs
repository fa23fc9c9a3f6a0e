//! This layer's operations. A server hides secrets again, since it may know more of them.

use runtally_canon::Digest;
use runtally_store::{Key, LogEntry, Timestamp, UniqueId};

use super::request::{Frames, Page, Rows, Selection};
use crate::artifact::draft::{Head, Piece};
use crate::index::Having;
use crate::metric::Wanted;
use crate::model::row::RunRow;
use crate::model::status::Ended;
use crate::run::slot::Slot;
use crate::{Amendment, Artifact, ArtifactId, Damage, End, Event, Fork, NewRun, Resume, Run};
use crate::{RunId, Seal, Series, Start, Summary, Tracker};

crate::operations! {
    /// The operations on runs.
    pub static OPERATIONS for Tracker;

    Read GetRun { id: RunId } on tracker: Tracker => Option<Box<RunRow>> {
        Ok(tracker.db.get(&tracker.run_key(&id)).await?)
    }
    Read GetRuns { ids: Vec<RunId> } on tracker: Tracker => Rows {
        tracker.rows_of(&ids).await
    }
    Read ListRuns { after: Option<Vec<u8>> } on tracker: Tracker => Page {
        tracker.page_after(after.map(Key::from_bytes)).await
    }
    Read Resolve { text: String } on tracker: Tracker => RunId {
        tracker.resolve_here(&text).await
    }
    Read ResolveDeleted { text: String } on tracker: Tracker => RunId {
        tracker.resolve_deleted_here(&text).await
    }
    Read FindRuns { having: Having } on tracker: Tracker => Vec<RunId> {
        tracker.runs_having(having).await
    }
    Read GetHistory { id: RunId } on tracker: Tracker => Vec<LogEntry<Event>> {
        Ok(tracker.history_log(&tracker.info(&id).await?.0).entries(&tracker.db).await?)
    }
    Read GetSummaries { of: Selection, wanted: Wanted } on tracker: Tracker => Vec<(Series, Summary)> {
        of.joined(tracker)?.read_summaries(&wanted).await
    }
    Read GetPoints { of: Selection, name: String, series: Option<Series>, steps: [u64; 2] }
    on tracker: Tracker => Option<Frames> {
        of.joined(tracker)?.frames((&name, series.as_ref()), steps[0]..=steps[1]).await
    }
    Read IsLost { id: RunId } on tracker: Tracker => bool {
        tracker.is_lost(&tracker.info(&id).await?).await
    }
    Read VerifyRun { id: RunId } on tracker: Tracker => Vec<Damage> {
        Ok(tracker.verify(&id).await?.damage)
    }
    Read VerifyTenant {} on tracker: Tracker => Vec<Damage> {
        tracker.check_tenant().await
    }
    Read ListArtifacts {} on slot: Slot => Vec<Artifact> {
        let mut all = slot.artifacts().await?;
        slot.tracker.mark_collected(&mut all).await.map(|()| all)
    }
    Read ListDrafts {} on slot: Slot => Vec<Head> {
        slot.draft_heads().await
    }
    /// One page of the hashes that follow a slot's records in their chain.
    Read GetWithheld { page: u64 } on slot: Slot => Option<Vec<Digest>> {
        Ok(slot.db().get(&slot.withheld_key(page)).await?)
    }

    Write CreateRun { new: NewRun, start: Option<Start> } on tracker: Tracker => RunRow {
        tracker.create_row(new.drawn(tracker), start.map(|it| it.without_secrets(tracker))).await
    }
    /// The answer also says whether that took a new segment.
    Write ResumeRun { id: RunId, resume: Resume } on tracker: Tracker => (RunRow, bool) {
        tracker.resume_row(&id, &resume.without_secrets(tracker)).await
    }
    Write ForkRun { parent: RunId, fork: Fork } on tracker: Tracker => RunRow {
        tracker.fork_row(&parent, &fork).await
    }
    Write StartRun { start: Start } on run: Run => () {
        run.begin(start.without_secrets(run.tracker())).await
    }
    Write Beat {} on run: Run => () {
        run.store_beat().await
    }
    /// The answer is false if the run lacks what comes before the piece.
    Write AppendToDraft { piece: Piece } on run: Run => bool {
        run.append(&piece).await
    }
    Write AmendRun { amendments: Vec<Amendment> } on run: Run => RunRow {
        let (tracker, amendments) = (run.tracker(), run.tracker().without_secrets(amendments));
        tracker.change(run.id(), |row: &mut RunRow| tracker.apply(row, &amendments)).await
    }
    Write AddTombstone { id: ArtifactId, reason: String, at: Timestamp } on run: Run => Digest {
        run.store_tombstone(id, reason, at).await
    }
    Write Supersede {} on run: Run => Digest {
        run.end_as_superseded().await
    }
    Write CompleteSeal {} on run: Run => Seal {
        run.seal().await
    }
    Write Stage {} on tracker: Tracker => UniqueId {
        tracker.new_staged_slot().await
    }
    /// The answer also says whether the run is new.
    Write Publish { new: NewRun, start: Start, end: Option<Ended> } on slot: Slot => (RunRow, bool) {
        slot.publish(new, start, end.map(End::try_from).transpose()?).await
    }
    /// `seen` is only compared with the stored row.
    Write ContinueRun { seen: Box<RunRow>, resume: Resume, end: Option<Ended> } on slot: Slot => RunRow {
        slot.continue_run(&seen, resume, end.map(End::try_from).transpose()?).await
    }
    Write Discard {} on slot: Slot => () {
        slot.discard().await
    }

    Admin Purge { id: RunId } on tracker: Tracker => Box<RunRow> {
        Ok(tracker.remove_for_good(&id).await?.0)
    }
}
