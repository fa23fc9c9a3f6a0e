//! What is hidden, and what must not be.
#![cfg(test)]

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runtally_canon::Value;
use runtally_redact::Redactor;
use serde_json::json;

/// In two parts, so that no scanner takes this file for a leak.
fn key(prefix: &str) -> String {
    format!("{prefix}{}", "x7Kq2Lm9Zp4Rt8Vw1Yb6Nc3Hd5Jf0GsAe1")
}

fn hidden(redactor: &Redactor, name: &str, value: &serde_json::Value) -> serde_json::Value {
    let mut value = Value::of(value).unwrap();
    redactor.hide_in_value(name, &mut value);
    serde_json::to_value(value).unwrap()
}

#[test]
fn a_key_is_hidden_wherever_it_stands() {
    for prefix in ["sk-", "sk-proj-", "sk-ant-api03-", "hf_", "ghp_", "github_pat_", "rtg_", "AIza"]
    {
        for frame in [
            "{}",
            "using {}.",
            "key={},",
            "'{}'",
            "a\\n{}",
            "\x1b[1;32m{}\x1b[0m",
            "é{}é",
            "t%3D{}",
        ] {
            let text = frame.replace("{}", &key(prefix));
            assert_eq!(Redactor::new().redact(&text), frame.replace("{}", "***"), "{text}");
        }
    }
}

#[test]
fn only_the_secret_of_a_text_is_hidden() {
    for marked in [
        "postgres://me:«hunter2»@db:5432/runs",
        "postgres://me:«a/b#c»@db/runs",
        "redis://:«p@ss»@cache",
        "git clone https://«TOKEN»@example.org/a.git",
        "https://«0123456789abcdef0123456789:x-oauth-basic»@example.org",
        "https://example.org/f?sv=1&sig=«a1b2c3d4e5f6g7h8»&se=2",
        "curl -H 'Authorization: Bearer «abc»' -u me:«hunter2» -v",
        "Authorization: Basic «bWU6cHc=»",
        "sent Bearer «abc123».",
        "host=db password=«a,b» user=me",
        "PGPASSWORD=«pw» psql",
        "train --token «hunter» --lr 1 --hub-token=«abc»",
        "['train.py', '--api-key', '«a b»', '--lr', '1']",
        "Namespace(lr=0.1, wandb_token='«abc»', pad_token='eos')",
        r#"{"openaiApiKey": "«abc»", "n": 1}"#,
        r#""{\"password\": \"«abc»\"}""#,
        "{password: «hunter2», lr: 1}",
        "db_pass: «hunter»\nlr: 1",
        "AZURE_KEY=«0a1b2c3d4e5f60718293a4b5c6d7e8f9»",
        "id «AKIAAAAAAAAAAAAAAAA0» and «eyJhbGciOiJ9.eyJzdWIiOiJ9.c2lnbmF0dXJl».",
        r#"os.environ["WANDB_API_KEY"] = "«abc»""#,
        "api_key=b'«abc»' password=SecretStr('«abc»')",
        r#"{"api_keys": ["«a", "b»"], "n": ["c"]}"#,
        "\x1b[33mapi_key\x1b[0m=\x1b[32m'«abc»'\x1b[0m",
        "docker login -u me -p «pw» && mysql -p«pw» db && mkdir -p out",
        "https://hooks.slack.com/services/«T0/B0/x7Kq2Lm9Zp4Rt8Vw1Yb6Nc3H» ok",
        "curl 'https://example.org/ds/a?key=«x7Kq2Lm9Zp»'",
        "a\n«-----BEGIN EC PRIVATE KEY-----\nMHcC\n-----END EC PRIVATE KEY-----»\nb",
    ] {
        let parts: Vec<_> = marked.split(['«', '»']).collect();
        let clean: String =
            parts.iter().enumerate().map(|(n, it)| if n % 2 == 1 { "***" } else { it }).collect();
        assert_eq!(Redactor::new().redact(&parts.concat()), clean);
        assert_eq!(Redactor::new().redact(&clean), clean, "hiding twice changes nothing");
    }
}

#[test]
fn a_generated_value_near_a_secrets_name_is_hidden() {
    for frame in [
        "api_key: str = \"{}\"",
        "api_key: >-\n  {}\n",
        "wandb_api_key:\n  desc: null\n  value: {}\n",
        "api_keys:\n- {}\n",
        "- name: WANDB_API_KEY\n  value: {}",
        r#"{"name": "WANDB_API_KEY", "value": "{}"}"#,
        "os.environ.setdefault('COMET_API_KEY', '{}')",
        "${oc.env:WANDB_API_KEY,{}}",
        "<password>{}</password>",
        "  api_key ........ {}",
        "│ api_key │ {} │",
        "machine a login user password {}",
        "+ wandb login --relogin {}",
        "Using API key {}.",
    ] {
        let (text, clean) = (frame.replace("{}", &key("")), frame.replace("{}", "***"));
        assert_eq!(Redactor::new().redact(&text), clean);
        assert_eq!(Redactor::new().redact(&clean), clean, "hiding twice changes nothing");
    }
}

#[test]
fn commands_and_lists_of_variables_name_their_secrets() {
    let given = json!([
        ["wandb", "login", key("")], ["docker", "login", "-p", "pw"], ["mkdir", "-p", "out"],
        {"name": "API_KEY", "value": "abc"}, {"name": "lr", "value": "abc"}, {"api_keys": "['abc']"},
    ]);
    let clean =
        given.to_string().replace(&key(""), "***").replace("pw", "***").replace("['abc']", "***");
    assert_eq!(
        hidden(&Redactor::new(), "all", &given).to_string(),
        clean.replacen("abc", "***", 1)
    );
}

#[test]
fn ordinary_text_stays() {
    for text in [
        "Time to first token: 123.4ms, cost per token: $0.00002, token: 1234/50000",
        r#"{"token": "COVID-19"} {"token": "token_id:1234"} pooling_token: last-1"#,
        "token = tokenizer.decode(ids[0]); token=tensor([1234]); f(api_key=args.api_key)",
        "api_key: ???\nPassword: incorrect\nauthorization: required\nAKIAKKLLAAGGVVEEKKLL",
        "docker://ubuntu:22.04@sha256:9f86d081884c7d659a2feaa0c55ad015 ssh login-1 -p 2222",
        "api_key: None\ncommit: 9762c89aa3f1e07d5b6c4d2e8f9a0b1c3d5e7f90 token run=9f86d081884c7d65",
        "train --pad-token eos --eos-token '<|endoftext|>' --sort-key length --max-tokens 4096",
        "--use_auth_token --lr 1 --api-key-env OPENAI_API_KEY --api-key $OPENAI_API_KEY",
        "step=3 token=the next_token: banana loss_per_token=0.25 {\"token\": \"hello\"}",
        "S3_KEY=train/2026.parquet DATA_KEY=shards/2026-01/part0001a model_key=efficientnet_b0",
        "hf_bert_base_uncased_small hf_Qwen2_5_7B_Instruct sk-learn-pipeline-v2-baseline task-list",
        "http://127.0.0.1:5000/a@b hf://datasets/a/b@main ssh://git@example.org/a http://[::1]:1/a@b",
        "postgres://me@db/runs docker run -u 1000:1000 python -u train.py",
        "commit 9762c89aa3f1e07d5b6c4d2e8f9a0b1c3d5e7f90 cache_key=9f86d081884c7d659a2feaa0c55ad015",
        "the bearer of bad news; wrong password: try again; the secret: love; password=None",
        "client = Client(api_key=os.environ[\"KEY\"], token=get())",
        "--private-key /etc/ssl/a.pem --credentials ~/.aws/credentials PWD=/home/me",
        "-----BEGIN PUBLIC KEY-----\nMHcC\n-----END PUBLIC KEY-----",
    ] {
        assert_eq!(Redactor::new().redact(text), text);
    }
}

#[test]
fn a_setting_is_judged_by_its_name_and_its_value() {
    let redactor = Redactor::new();
    let settings = json!({
        "api_key": "abc", "wandb_token": "abc", "password": 123_456, "my_service_token": "s3cr3t",
        "api_keys": {"a": "x"}, "service": {"key": "0a1b2c3d4e5f6071", "url": "https://a:b@c"},
        "command": ["x", "--password=a b", "-u", "me:pw", "TOKEN=abc", "--pad-token", "eos"],
        "pad_token": "eos", "stop_token": "extra_id_0", "use_auth_token": true, "secret": 1, "key": "val_top5",
        "hub_token": "<HUB_TOKEN>", "s3_key": "train/2026.parquet", "monkey": "0a1b2c3d4e5f6071",
    });
    let mut expected = settings.clone();
    for name in ["api_key", "wandb_token", "password", "my_service_token"] {
        expected[name] = json!("***");
    }
    (expected["api_keys"], expected["service"]) =
        (json!({"a": "***"}), json!({"key": "***", "url": "https://a:***@c"}));
    expected["command"] =
        json!(["x", "--password=***", "-u", "me:***", "TOKEN=***", "--pad-token", "eos"]);
    assert_eq!(hidden(&redactor, "params", &settings), expected);
    let places =
        "api_key api_keys.a command my_service_token password service.key service.url wandb_token";
    assert_eq!(redactor.take_hidden().join(" ").replace("params.", ""), places);
    assert_eq!(
        (hidden(&redactor, "params", &expected), redactor.take_hidden()),
        (expected, vec![])
    );
}

#[test]
fn the_environments_secrets_are_hidden_by_their_value() {
    let redactor = Redactor::new().knowing([
        ("WANDB_API_KEY", "plainwords"),
        ("DATABASE_URL", "postgres://me:pa%24%24w0rd@db/runs"),
        ("S3_KEY", "train/2026.parquet"),
        ("OPENAI_API_KEY", "test"),
        ("LOCAL_API_KEY", "anything"),
        ("PWD", "/home/me/project"),
    ]);
    let text = "plainwords pa$$w0rd unplainwords s3://b/train/2026.parquet test anything /home/me/project /plainwords/";
    assert_eq!(redactor.redact(text), text.replacen("plainwords pa$$w0rd", "*** ***", 1));
}

#[test]
fn a_stream_hides_a_secret_wherever_it_is_cut() {
    let secrets = format!(" password: hunter2 {} ", key("sk-"));
    for (filler, edge) in [
        ("ab\n", 1 << 20),
        ("ab ", 1 << 20),
        ("ab\n", (1 << 20) - (32 << 10)),
        ("ab ", (1 << 20) - (32 << 10)),
    ] {
        for before in (edge - secrets.len()..edge).step_by(13) {
            let text =
                [&filler.repeat(400_000)[..before], &secrets, &filler.repeat(20_000)].concat();
            let mut clean = Vec::new();
            assert!(Redactor::new().hide_in_stream("log", text.as_bytes(), &mut clean).unwrap());
            assert!(
                clean == text.replace(&secrets, " password: *** *** ").as_bytes(),
                "{filler:?} {before}"
            );
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_is_taken(words in prop::collection::vec(prop::sample::select(&[
        "password", "--token", "key", "bearer", "https", "://", "@", ":", "=", " ", "\"", "'", "\\", "\n", "é", "-u",
        "-----BEGIN", " PRIVATE KEY", "-----END", "sk-", "a1b2c3d4e5f6g7", ".", ",", ")", "[", "1", "m", "/", "?", "\x1b[", "]", "%", "-p", "login", "mysql",
    ][..]), 0..12)) {
        let (redactor, text, mut streamed) = (Redactor::new(), words.concat(), Vec::new());
        redactor.hide_in_stream("", text.as_bytes(), &mut streamed).unwrap();
        prop_assert_eq!(redactor.redact(&text), String::from_utf8(streamed).unwrap());
    }
}
