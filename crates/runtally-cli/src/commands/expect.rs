use runtally::canon::Digest;
use runtally::track::Expected;

/// The flags that hold a run to a seal.
#[derive(Debug, clap::Args)]
pub(super) struct ExpectArgs {
    /// The seal, as it was kept elsewhere, that must cover the run's points, files and parameters
    #[arg(long, value_name = "SEAL")]
    expect: Option<Digest>,
    /// Also take a run that went on after that seal
    #[arg(long, requires = "expect")]
    or_later: bool,
    /// Also take files whose content was collected or deleted, and check only their records
    #[arg(long, requires = "expect")]
    allow_collected: bool,
}

impl ExpectArgs {
    pub(super) fn expected(&self) -> Option<Expected> {
        Some(
            Expected::seal(self.expect?)
                .or_later(self.or_later)
                .allow_collected(self.allow_collected),
        )
    }
}
