//! What joins the layers.
#![cfg(test)]

mod blocking;
mod futures;
mod predictions;
mod views;
