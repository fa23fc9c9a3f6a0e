runtally_store::tables! {
    /// By budget: its terms.
    Authorization { name: "budget", scope: Tenant, owner: Nobody, kind: Records },
    /// By owner, then number: the budgets in the order in which they were given.
    ByOwner { name: "budget_owner", scope: Tenant, owner: Source, kind: Records },
    /// By budget: the sums over all reservations.
    Total { name: "budget_total", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then day: that day's sums.
    Day { name: "budget_day", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call: the open reservations, apart from the many that are settled.
    Open { name: "budget_open", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call.
    Settled { name: "budget_settled", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call.
    Approval { name: "budget_approval", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call: what the call gave.
    Result { name: "budget_result", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget: all that has happened to it.
    Log { name: "budget_log", scope: Tenant, owner: Nobody, kind: Logs },
}
