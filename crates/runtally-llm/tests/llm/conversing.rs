//! Streams, schemas, and waiting together.

use std::sync::Mutex;
use std::time::Duration;

use runtally_ledger::Call;
use runtally_llm::{
    Attempts, ChatReply, Fault, FaultKind, Meter, Mock, Scripted, StructuredOutput,
};
use runtally_tests::{Reply, Server};
use serde_json::json;
use tokio::time::Instant;

use crate::{HOLD, answer, budget, chat, client, meter, request};

async fn streamed(meter: &Meter) -> (Vec<String>, runtally_llm::Metered<ChatReply>) {
    let pieces = Mutex::new(Vec::new());
    let sink = |text: &str| pieces.lock().unwrap().push(text.to_owned());
    let attempts = Attempts::new().backoff(Duration::ZERO);
    let metered =
        meter.stream(&Call::new("run", "a"), &request("m"), attempts, &sink).await.unwrap();
    (pieces.into_inner().unwrap(), metered)
}

#[tokio::test]
async fn a_stream_gives_its_pieces_and_is_not_repeated_once_it_has_spoken() {
    let piece = |text: &str| json!({"choices": [{"delta": {"content": text}}]}).to_string();
    let usage = json!({"choices": [], "usage": {"prompt_tokens": 3, "completion_tokens": 4}});
    let Reply::Raw(whole) =
        Reply::events(&[piece("y"), piece("és"), usage.to_string(), "[DONE]".into()])
    else {
        unreachable!()
    };
    let other_line_ends = whole.replace("\n\ndata: ", "\r\n\r\n: still here\r\n\r\ndata:");
    let cases = [
        (Reply::Raw(whole.clone()), &["y", "és"][..], true, 7, 1),
        (Reply::Raw(other_line_ends), &["y", "és"], true, 7, 1),
        (Reply::Raw(whole.trim_end().into()), &["y", "és"], true, 7, 1),
        (answer(&usage["usage"]), &["yes"], true, 7, 1),
        (Reply::events(&[piece("y")]), &["y"], false, HOLD, 1),
        (
            Reply::events(&[piece("y"), json!({"error": {"code": 429}}).to_string()]),
            &["y"],
            false,
            HOLD,
            1,
        ),
        (Reply::events(&[piece("")]), &[], false, 3 * HOLD, 3),
    ];
    for (reply, pieces, is_answered, cost, attempts) in cases {
        let case = format!("{reply:?}");
        let server = Server::start(move |_| reply.clone());
        let (seen, metered) = streamed(&meter(client(&server), &budget(1000).await).await).await;
        assert_eq!(seen, pieces, "{case}");
        assert_eq!(
            metered.outcome.ok().map(|it| it.content),
            is_answered.then(|| pieces.concat()),
            "{case}"
        );
        assert_eq!((metered.cost.get(), server.requests().len()), (cost, attempts), "{case}");
        assert_eq!(server.requests()[0].body["stream_options"]["include_usage"], true);
    }
}

#[tokio::test]
async fn a_provider_that_cannot_stream_and_a_kept_reply_give_one_piece() {
    let meter = meter(Mock::new(), &budget(1000).await).await.keeping_replies();
    for _ in 0..2 {
        let (pieces, metered) = streamed(&meter).await;
        assert_eq!(pieces, [metered.outcome.unwrap().content]);
    }
}

#[tokio::test]
async fn a_schema_is_sent_where_it_is_taken_and_a_refusal_is_remembered() {
    use StructuredOutput::{Always, Never, WhereTaken};

    let cases = [
        (200, WhereTaken, Some(true), &[true, true][..]),
        (200, Never, Some(false), &[false, false]),
        (400, WhereTaken, Some(false), &[true, false, false]),
        (500, WhereTaken, Some(false), &[true, false, false]),
        (400, Always, None, &[true, true]),
    ];
    for (status, wish, had_schema, sent) in cases {
        let server = Server::start(move |request| match request.body.get("response_format") {
            Some(_) if status != 200 => Reply::text(status, "JSON schema conversion failed", &[]),
            _ => answer(&json!({"prompt_tokens": 3})),
        });
        let (meter, mut request) =
            (meter(client(&server), &budget(1000).await).await, request("m"));
        (request.expected_schema, request.structured_output) =
            (Some(json!({"type": "object"})), wish);
        for id in ["a", "b"] {
            let metered =
                meter.chat(&Call::new("run", id), &request, Attempts::new()).await.unwrap();
            assert_eq!(metered.cost.get(), if had_schema.is_some() { 3 } else { 0 });
            assert_eq!(metered.outcome.ok().map(|reply| reply.had_schema), had_schema);
        }
        let seen = server.requests().into_iter().map(|it| it.body.get("response_format").is_some());
        assert_eq!(seen.collect::<Vec<_>>(), sent, "{status} {wish:?}");
    }
}

#[tokio::test]
async fn only_a_closed_schema_is_called_strict() {
    let object = |field| json!({"type": "object", "properties": {"a": field}, "required": ["a"], "additionalProperties": false});
    let server = Server::start(|_| answer(&json!(null)));
    for (schema, is_strict) in [
        (object(json!({"type": "array", "items": object(json!({"type": "string"}))})), true),
        (object(json!({"type": "array", "items": {"type": "object"}})), false),
        (json!({"type": "string"}), false),
    ] {
        let mut request = request("m");
        (request.expected_schema, request.structured_output) =
            (Some(schema.clone()), StructuredOutput::Always);
        runtally_llm::Provider::chat(&client(&server), &request).await.unwrap();
        let sent = server.requests().pop().unwrap().body["response_format"]["json_schema"].take();
        assert_eq!(sent, json!({"name": "output", "schema": schema, "strict": is_strict}));
    }
}

#[tokio::test(start_paused = true)]
async fn one_calls_retry_after_holds_back_the_others() {
    let began = Instant::now();
    let provider = Scripted::new(move |_: &_| match began.elapsed().as_secs() {
        0 => {
            let mut busy = Fault::new(FaultKind::Busy, "slow down");
            busy.retry_after = Some(Duration::from_secs(20));
            Err(busy)
        }
        seconds => Ok(ChatReply::new(seconds.to_string())),
    });
    let meter = meter(provider, &budget(1000).await).await;
    let later = async |id, attempts| {
        tokio::time::sleep(Duration::from_secs(2)).await;
        chat(&meter, id, attempts).await.unwrap().outcome.map(|it| it.content).map_err(|it| it.kind)
    };
    let hurried = Attempts::new().total_timeout(Duration::from_secs(5));
    let (_, patient, hurried) = tokio::join!(
        chat(&meter, "a", Attempts::new()),
        later("b", Attempts::new()),
        later("c", hurried)
    );
    assert_eq!((patient, hurried), (Ok("20".into()), Err(FaultKind::Busy)));
}
