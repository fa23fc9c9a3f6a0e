use runtally::Runtally;
use runtally::canon::Value;
use runtally::catalog::Signature;
use runtally::ledger::Unit;
use runtally::llm::{Meter, Mock, ModelCatalog};
use runtally::predict::{Predictor, Request};

use crate::{report, timed};

/// The mock answers at once, so the time is what a prediction adds to a provider's.
pub(crate) async fn overhead(store: &Runtally) {
    let schema = Value::from([("type", "object".into())]);
    let signature =
        Signature::new("bench", "Label", 1, schema.clone(), schema, "Label: {{ text }}");
    let request = Request::new(store.catalog().add_signature(&signature).await.unwrap(), "run")
        .model("openai/gpt-4o-mini");
    let meter = Meter::new(
        Mock::new(),
        store.ledger().system(Unit::dollars()).await.unwrap(),
        ModelCatalog::built_in().unwrap(),
    );
    let (predictor, input) = (
        Predictor::new(store.journal(), meter.await.unwrap()),
        Value::from([("text", "Where is my order?".into())]),
    );
    let ((), seconds) = timed(async {
        for _ in 0..1000 {
            predictor.predict(&request, &input).await.unwrap();
        }
    })
    .await;
    report("predict", seconds / 1000.0, None);
}
