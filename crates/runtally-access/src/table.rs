runtally_store::tables! {
    /// By the digest of its secret. It has to be found before its tenant is known.
    Token { name: "token", scope: Store, owner: Nobody, kind: Records },
    /// By name: the digest of the token that has that name now.
    TokenName { name: "token_name", scope: Tenant, owner: Source, kind: Records },
    /// By the digest of its key.
    Session { name: "token_session", scope: Store, owner: Nobody, kind: Records },
}
