//! The layouts of the views, for people.

#[cfg(feature = "ledger")]
mod budget;
mod evidence;
#[cfg(feature = "gateway")]
mod gateway;
#[cfg(all(feature = "import", feature = "phases"))]
mod import;
#[cfg(feature = "phases")]
mod phases;
#[cfg(feature = "predict")]
mod predict;
#[cfg(feature = "llm")]
mod price;
mod run;
#[cfg(feature = "sample")]
mod sample;
#[cfg(feature = "ledger")]
mod spend;
#[cfg(feature = "tokens")]
mod token;
