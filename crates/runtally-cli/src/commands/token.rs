use runtally::views::Listed;
use runtally::{Role, Token};

use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Make a token for the tenant and print it, once; from then on a server asks every caller for one
    Create {
        /// The author of what it changes
        #[arg(long)]
        name: String,
        /// What it may do; only admin may purge
        #[arg(long, value_name = "read|write|admin")]
        role: Role,
    },
    /// List the tenant's tokens
    List,
    /// End a token at once, on every server
    Revoke { name: String },
}

#[derive(serde::Serialize)]
struct Created<'a> {
    token: &'a str,
    #[serde(flatten)]
    about: Token,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Create { name, role } => {
                let (about, secret) =
                    context.store_or_new().await?.tokens().create(&name, role).await?;
                context.out.result(&Created { token: secret.expose(), about }, secret.expose())
            }
            Self::List => {
                context.list(async |store| Ok(Listed::all(store.tokens().list().await?))).await
            }
            Self::Revoke { name } => {
                let token = context.store().await?.tokens().revoke(&name).await?;
                context.out.result(&token, format!("revoked {name}"))
            }
        }
    }
}
