runtally_store::tables! {
    /// By id.
    Signature { name: "signature", scope: Tenant, owner: Nobody, kind: Records },
    /// By id: a compiled artifact.
    Artifact { name: "compiled", scope: Tenant, owner: Nobody, kind: Records },
    /// How many signatures there are.
    Version { name: "catalog_version", scope: Tenant, owner: Nobody, kind: Records },
    /// By signature.
    Pointer { name: "pointer", scope: Tenant, owner: Nobody, kind: Records },
    /// By signature: the changes to its pointer.
    Audit { name: "pointer_audit", scope: Tenant, owner: Nobody, kind: Logs },
}
