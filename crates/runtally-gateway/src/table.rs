runtally_store::tables! {
    /// By the digest of its secret. It has to be found before its tenant is known.
    Key { name: "gateway_key", scope: Store, owner: Nobody, kind: Records },
    /// By name: the digest of the key that has that name now.
    KeyName { name: "gateway_key_name", scope: Tenant, owner: Source, kind: Records },
    /// By holder: a gateway's sign of life.
    Gateway { name: "gateway", scope: Store, owner: Nobody, kind: Records },
    /// By generation, then digest: the token counts of a conversation or an item that was relayed.
    Seen { name: "gateway_seen", scope: Store, owner: Nobody, kind: Records },
    /// By the digest of a webhook's URL: the next warning that it is to get.
    Webhook { name: "gateway_webhook", scope: Tenant, owner: Nobody, kind: Records },
    /// By run: how many calls it has made, and what they cost.
    RunTotal { name: "gateway_run", scope: Tenant, owner: Run, kind: Records },
}
