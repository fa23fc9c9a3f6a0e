//! The layouts of the views, for people.

#[cfg(feature = "ledger")]
mod budget;
mod evidence;
#[cfg(all(feature = "import", feature = "phases"))]
mod import;
#[cfg(feature = "phases")]
mod phases;
#[cfg(feature = "predict")]
mod predict;
mod run;
#[cfg(feature = "sample")]
mod sample;
#[cfg(feature = "tokens")]
mod token;
