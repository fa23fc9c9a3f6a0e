//! Keeping web pages out.
//!
//! A page can make its visitor's browser send requests to any address. Such a request has the page's
//! `Origin`, or, if the page's name has been pointed at this address, that name as its `Host`.

use std::net::IpAddr;

use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName};

use crate::failure::{Failure, Result};

#[derive(Debug, Clone, Default)]
pub(crate) struct Hosts {
    /// As they were given, with or without a port.
    allowed: Vec<String>,
    /// Whether others can reach the server, under names that it does not know.
    is_public: bool,
}

impl Hosts {
    pub(crate) fn allow(&mut self, name: &str) {
        let name = name.split_once("://").map_or(name, |(_, rest)| rest);
        self.allowed.push(name.trim_end_matches('/').to_lowercase());
    }

    pub(crate) fn make_public(&mut self) {
        self.is_public = true;
    }

    /// Whether others can reach the server, by its address or through a proxy.
    pub(crate) fn is_shared(&self) -> bool {
        self.is_public || !self.allowed.is_empty()
    }

    pub(crate) fn check(&self, headers: &HeaderMap) -> Result<()> {
        let host = single(headers, HOST).and_then(authority).filter(|host| self.answers_to(host));
        let host = host.ok_or_else(|| {
            Failure::forbidden("this server does not answer to that Host; --allow-host adds a name")
        })?;
        let is_own = |origin: &str| {
            let origin = ["http://", "https://"].iter().find_map(|it| origin.strip_prefix(it));
            origin.and_then(authority).is_some_and(|it| it == host || self.is_allowed(it.as_str()))
        };
        if headers.contains_key(ORIGIN) && !single(headers, ORIGIN).is_some_and(is_own) {
            return Err(Failure::forbidden("this server takes no request from that Origin"));
        }
        Ok(())
    }

    fn answers_to(&self, host: &Authority) -> bool {
        let name = host.host().trim_matches(['[', ']']);
        // No page can be pointed elsewhere under an address.
        let is_own_address = |address: IpAddr| self.is_public || address.is_loopback();
        (self.is_public && self.allowed.is_empty())
            || name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(is_own_address)
            || self.is_allowed(host.host())
            || self.is_allowed(host.as_str())
    }

    fn is_allowed(&self, name: &str) -> bool {
        self.allowed.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
    }
}

fn single(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    let mut all = headers.get_all(name).iter();
    all.next().filter(|_| all.next().is_none())?.to_str().ok()
}

fn authority(text: &str) -> Option<Authority> {
    text.parse().ok().filter(|_| !text.contains('@'))
}
