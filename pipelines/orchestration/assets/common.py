"""What several assets share."""

import dagster as dg

QUARTER_GROUP = "quarter"  # one group, because the UI draws several as closed boxes


def is_chosen_alone(context: dg.AssetExecutionContext, prefix: str) -> bool:
    """Say whether a run selects only assets of that name, as "Materialize all" never does."""
    selected = context.run.asset_selection or ()
    # A backfill of quarters gives the assets that have no quarter a run of their own.
    return (
        bool(selected)
        and all(key.path[0].startswith(prefix) for key in selected)
        and not context.run.tags.keys() & {"dagster/backfill", "dagster/partition"}
    )
