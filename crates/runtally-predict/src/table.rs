runtally_store::tables! {
    /// By the id that the caller gave its predictions: their receipts and other events.
    Event { name: "predict_event", scope: Tenant, owner: Nobody, kind: Logs },
    /// By the hash of a compile job: its result.
    Report { name: "compile_report", scope: Tenant, owner: Nobody, kind: Records },
    /// By the hash of a compile job: who is running it.
    Lease { name: "compile_lease", scope: Tenant, owner: Nobody, kind: Records },
    /// Only stores of format 1 have these.
    ToolLease { name: "tool_lease", scope: Tenant, owner: Nobody, kind: Records },
    /// By the hash of a compile job, then call.
    Score { name: "compile_score", scope: Tenant, owner: Nobody, kind: Records },
}
