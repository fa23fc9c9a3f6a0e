runtally_store::tables! {
    /// By budget: its terms.
    Authorization { name: "budget", scope: Tenant, owner: Nobody, kind: Records },
    /// By owner, then number: the budgets in the order in which they were given.
    ByOwner { name: "budget_owner", scope: Tenant, owner: Source, kind: Records },
    /// By name: the newest budget that was given it.
    Name { name: "budget_name", scope: Tenant, owner: Source, kind: Records },
    /// By budget, then each budget below it, at any depth.
    Descendant { name: "budget_descendant", scope: Tenant, owner: Source, kind: Records },
    /// By budget: the sums over all reservations, its descendants' included.
    Total { name: "budget_total", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then day: the same for that day.
    Day { name: "budget_day", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget: the first entry of its log that its subtotals count.
    SubtotalsFrom { name: "budget_subtotals_from", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then group: the sums over its own settled reservations.
    Subtotal { name: "budget_subtotal", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call: the open reservations, apart from the many that are settled.
    Open { name: "budget_open", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call.
    Settled { name: "budget_settled", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call.
    Approval { name: "budget_approval", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then call: what the call gave.
    Result { name: "budget_result", scope: Tenant, owner: Nobody, kind: Records },
    /// By budget, then limit and period: that it has been warned of.
    Warned { name: "budget_warned", scope: Tenant, owner: Nobody, kind: Records },
    /// The warnings of all budgets, in order.
    Warning { name: "budget_warning", scope: Tenant, owner: Nobody, kind: Logs },
    /// By budget: all that has happened to it.
    Log { name: "budget_log", scope: Tenant, owner: Nobody, kind: Logs },
}
