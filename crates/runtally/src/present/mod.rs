//! The layouts of the views, for people.

#[cfg(feature = "ledger")]
mod budget;
mod evidence;
#[cfg(feature = "phases")]
mod phases;
#[cfg(feature = "predict")]
mod predict;
mod run;
#[cfg(feature = "sample")]
mod sample;
