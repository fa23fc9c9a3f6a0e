//! One relayed call, from its hold to its settlement.

use std::sync::Arc;
use std::time::Duration;

use reqwest::Response;
use runtally_canon::{Hasher, Value};
use runtally_ledger::{Amount, Call, Charge};
use runtally_store::compute;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};

use super::watch::{Bill, Verdict, Watch};
use super::{Account, Bodies, CallRecord, Ending, RawRequest, Relayed, RelayedBody};
use crate::client::events::Events;
use crate::client::{Server, is_a_stream};
use crate::meter::GRACE;
use crate::{Error, Fault, FaultKind, Model, Result};

/// As long as OpenAI's own clients wait.
const MAX_SILENCE: Duration = Duration::from_mins(10);
/// Enough for 2,048 long embeddings as decimal text.
const MAX_WHOLE_BYTES: usize = 256 << 20;
const MAX_KEPT_BYTES: usize = 1 << 20;
const EVENTS_AHEAD: usize = 32;
const SETTLE_TRIES: usize = 5;
const PASSED_HEADERS: [&str; 6] = [
    "content-type",
    "openai-processing-ms",
    "retry-after",
    "x-ratelimit-",
    "x-request-id",
    "x-should-retry",
];

type Caller = oneshot::Sender<Result<Relayed>>;

pub(super) struct Forwarding<A> {
    pub(super) server: Arc<Server>,
    pub(super) model: Model,
    pub(super) request: RawRequest,
    pub(super) account: A,
}

/// A call that has its hold, and what its caller has been sent.
struct Underway {
    call: Call,
    began: Instant,
    status: Option<u16>,
    hash: Hasher,
    kept: Option<Vec<u8>>,
}

impl Underway {
    fn sends(&mut self, bytes: &[u8]) {
        self.hash.update(bytes);
        if let Some(kept) = &mut self.kept {
            kept.extend(bytes.iter().take(MAX_KEPT_BYTES - kept.len()));
        }
    }
}

enum Begun {
    Stream(Response),
    Whole(Whole),
}

struct Whole {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
    bill: Bill,
}

impl Whole {
    /// The gateway's own answer, for one that has not come or cannot be passed on.
    fn failure(status: u16, fault: &Fault, ending: Ending) -> Self {
        let headers = vec![("content-type".into(), "application/json".into())];
        Self {
            status,
            headers,
            body: error(fault).into_bytes(),
            bill: Bill::of_fault(fault, ending),
        }
    }
}

/// In a shape that the clients of chats and of responses both raise.
fn error(fault: &Fault) -> String {
    let (message, code) = (&fault.message, fault.code());
    let error = json!({"message": message, "type": "server_error", "param": null, "code": code});
    json!({"type": "error", "error": error, "message": message, "code": code}).to_string()
}

fn silence() -> Fault {
    Fault::new(FaultKind::Timeout, "the provider sent nothing for ten minutes")
}

impl<A: Account> Forwarding<A> {
    pub(super) async fn run(self, hold: Amount, body: Vec<u8>, mut caller: Caller) {
        let hold = self.account.hold(hold).model(self.request.model());
        let call = match self.account.budget().reserve(hold).await {
            Ok(hold) => hold.reservation().call.clone(),
            Err(refusal) => return drop(caller.send(Err(Error::of_reserve(refusal)))),
        };
        let kept = self.account.keeps_bodies().then(Vec::new);
        let mut call =
            Underway { call, began: Instant::now(), status: None, hash: Hasher::new(), kept };
        if caller.is_closed() {
            let unsent = Bill { may_be_billed: false, ..Bill::unknown(Ending::Left) };
            self.settle(call, unsent).await;
            return;
        }
        let left = async {
            caller.closed().await;
            sleep(GRACE).await;
        };
        let begun = tokio::select! {
            begun = timeout(MAX_SILENCE, self.begin(body, &mut call.status)) => match begun {
                Ok(Ok(begun)) => begun,
                Ok(Err(fault)) if fault.kind == FaultKind::Broken => {
                    Begun::Whole(Whole::failure(502, &fault, Ending::Cut))
                }
                Ok(Err(fault)) => Begun::Whole(Whole::failure(502, &fault, Ending::Failed)),
                Err(_) => Begun::Whole(Whole::failure(504, &silence(), Ending::Cut)),
            },
            () = left => {
                self.settle(call, Bill::unknown(Ending::Left)).await;
                return;
            }
        };
        match begun {
            Begun::Stream(response) => self.stream(response, call, caller).await,
            Begun::Whole(Whole { status, headers, body, bill }) => {
                call.sends(&body);
                let body = RelayedBody::Whole(body, self.settle(call, bill).await);
                caller.send(Ok(Relayed { status, headers, body })).ok();
            }
        }
    }

    async fn begin(&self, body: Vec<u8>, seen: &mut Option<u16>) -> Result<Begun, Fault> {
        let sent = self.server.request(self.request.api.path(), Some(body)).send().await;
        let mut response = sent.map_err(|error| self.server.transport_fault(&error))?;
        let status = *seen.insert(response.status().as_u16());
        if is_a_stream(&response) {
            return Ok(Begun::Stream(response));
        }
        // The caller would take a 401 to be about its own key, and the body may hold part of ours.
        if status == 401 || response.status().is_redirection() {
            let why = if status == 401 { "refuses the gateway's key" } else { "redirects" };
            let fault = Fault::new(FaultKind::Rejected, format!("{} {why}", self.server.endpoint));
            let mut whole = Whole::failure(502, &fault, Ending::Failed);
            whole.headers.push(("x-should-retry".into(), "false".into()));
            return Ok(Begun::Whole(whole));
        }
        let (headers, server) = (self.headers(&response), Arc::clone(&self.server));
        let body = self.server.whole(&mut response, MAX_WHOLE_BYTES).await?;
        let read = compute(body.len() / 16, move || {
            let body = server.endpoint.bytes_without_key(body);
            Begun::Whole(Whole { status, headers, bill: Bill::of_reply(status, &body), body })
        });
        read.await.map_err(|error| self.server.broken(error))
    }

    fn headers(&self, response: &Response) -> Vec<(String, String)> {
        let is_passed = |name: &str| PASSED_HEADERS.iter().any(|start| name.starts_with(start));
        (response.headers().iter().filter(|(name, _)| is_passed(name.as_str())))
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?)))
            .map(|(name, value)| (name, self.server.endpoint.without_key(value)))
            .collect()
    }

    async fn stream(&self, mut response: Response, mut call: Underway, caller: Caller) {
        let (out, events) = mpsc::channel(EVENTS_AHEAD);
        let (status, headers) = (response.status().as_u16(), self.headers(&response));
        caller.send(Ok(Relayed { status, headers, body: RelayedBody::Events(events) })).ok();

        let (mut events, mut watch) = (Events::default(), Watch::of(&self.request));
        let (ending, last) = loop {
            let left = async {
                out.closed().await;
                sleep(if watch.is_finished() { GRACE } else { Duration::ZERO }).await;
            };
            let next = timeout(MAX_SILENCE, self.server.event(&mut response, &mut events));
            let next = tokio::select! {
                next = next => next.unwrap_or_else(|_| Err(silence())),
                () = left => break (Ending::Left, Vec::new()),
            };
            let event = match next {
                Ok(Some(event)) => event,
                _ if watch.is_finished() => break (Ending::Answered, Vec::new()),
                ended => {
                    let fault = ended.err().unwrap_or_else(|| self.server.broken("was cut"));
                    break (Ending::Cut, format!("data: {}\n\n", error(&fault)).into_bytes());
                }
            };
            let verdict = watch.read(&event.data());
            let bytes = self.server.endpoint.bytes_without_key(event.0);
            match verdict {
                Verdict::Last => break (Ending::Answered, bytes),
                Verdict::Drop => {}
                Verdict::Pass => {
                    call.sends(&bytes);
                    if out.send(bytes).await.is_err() && !watch.is_finished() {
                        break (Ending::Left, Vec::new());
                    }
                }
            }
        };
        if ending == Ending::Answered {
            // A connection can be used again only once its reply has been read to the end.
            tokio::spawn(timeout(GRACE, async move { response.bytes().await.map(drop) }));
        } else {
            drop(response);
        }
        call.sends(&last);
        self.settle(call, watch.bill(ending)).await;
        if !last.is_empty() {
            out.send(last).await.ok();
        }
    }

    /// A hold that cannot be settled stays, to be charged whole, and the caller still gets what it
    /// has paid for.
    async fn settle(&self, underway: Underway, bill: Bill) -> Amount {
        let Underway { call, began, status, hash, kept } = underway;
        let record = CallRecord {
            api: self.request.api,
            status,
            ending: bill.ending,
            usage: bill.usage,
            latency_ms: began.elapsed().as_millis().try_into().unwrap_or(u64::MAX),
            request_sha256: self.request.digest,
            response_sha256: hash.finish(),
        };
        let (record, charge) =
            (Value::of(&record).unwrap_or(Value::Null), self.charge(&bill, kept));
        for _ in 0..SETTLE_TRIES {
            match self.account.budget().settle(&call, charge.clone(), &record).await {
                Ok(settled) => {
                    self.account.settled(&settled).await;
                    return settled.cost.unwrap_or_default();
                }
                Err(error) => {
                    tracing::warn!(call = call.id, cause = error.code(), "a hold was not settled");
                    if !error.is_retryable() {
                        break;
                    }
                }
            }
        }
        Amount::ZERO
    }

    fn charge(&self, bill: &Bill, response: Option<Vec<u8>>) -> Option<Charge> {
        if bill.usage.is_none() && !bill.may_be_billed {
            return None;
        }
        let cost = bill.usage.and_then(|usage| self.model.cost(&usage));
        let charge = cost.map_or_else(|| Charge::whole_hold().estimated(), Charge::new);
        let charge = bill.id.iter().fold(charge, |it, id| it.correlation_id(format!("{id:.200}")));
        let bodies = response.and_then(|response| {
            let redactor = runtally_redact::Redactor::from_env();
            let start = |text: &str| {
                redactor.redact(&text[..text.floor_char_boundary(MAX_KEPT_BYTES)]).into_owned()
            };
            let (request, response) = (&self.request.text, &String::from_utf8_lossy(&response));
            Value::of(&Bodies { request: start(request), response: start(response) }).ok()
        });
        Some(bodies.into_iter().fold(charge, Charge::with_result))
    }
}
