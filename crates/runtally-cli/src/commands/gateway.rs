use runtally::gateway::{CallView, GatewayKey};
use runtally::ledger::AuthorizationId;
use runtally::views::Listed;

use super::spend::FilterArgs;
use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Make a key that spends from a budget and print it, once
    Key {
        budget: AuthorizationId,
        /// A model that it is for, or a start and `*`; repeat it for more [default: any]
        #[arg(long = "model", value_name = "NAME")]
        models: Vec<String>,
        /// What `spend` puts its calls down to [default: a random one]
        #[arg(long)]
        name: Option<String>,
    },
    /// List the tenant's keys
    List,
    /// End a key at once, on every gateway
    Revoke {
        /// Its name, or the key itself
        key: String,
    },
    /// List the calls that a budget has paid for
    Calls {
        budget: AuthorizationId,
        #[command(flatten)]
        filter: FilterArgs,
        /// With --json, add the bodies that were kept
        #[arg(long)]
        bodies: bool,
    },
}

#[derive(serde::Serialize)]
struct Created<'a> {
    key: &'a str,
    #[serde(flatten)]
    about: GatewayKey,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Key { budget, models, name } => {
                let keys = context.store().await?.gateway_keys();
                let (about, secret) = keys.create(budget, name.as_deref(), models).await?;
                context.out.result(&Created { key: secret.expose(), about }, secret.expose())
            }
            Self::List => {
                context
                    .list(async |store| Ok(Listed::all(store.gateway_keys().list().await?)))
                    .await
            }
            Self::Revoke { key } => {
                let key = context.store().await?.gateway_keys().revoke(&key).await?;
                context.out.result(&key, format!("revoked {}", key.name))
            }
            Self::Calls { budget, filter, bodies } => {
                let filter = context.store().await?.resolve_filter(filter.into()).await?;
                let calls = CallView::all(&context.budget(budget).await?, &filter, bodies).await?;
                context.out.show(&Listed::all(calls))
            }
        }
    }
}
