"""`trackline serve` and `trackline alerts`."""

from typing import Annotated

import typer

from jobs.cli.common import open_workspace
from schemas.errors import SettingsError

commands = typer.Typer()
alerts = typer.Typer()
commands.add_typer(alerts, name="alerts")


@commands.command()
def serve(ctx: typer.Context) -> None:
    """Run after each close of the exchange, until stopped."""
    from jobs.serve.scheduler import serve

    serve(open_workspace(ctx))


@alerts.callback(invoke_without_command=True)
def show(
    ctx: typer.Context,
    last: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**9, metavar="N", help="List the last N instead, news and resolved ones too."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the open alerts, acknowledge them, or test the channels."""
    if ctx.invoked_subcommand:
        return
    import json
    from dataclasses import asdict

    from db.alerts import latest_alerts, open_alerts
    from jobs.alerts.sending import headline
    from jobs.text import printable

    with open_workspace(ctx).engine.connect() as connection:
        found = latest_alerts(connection, last) if last else open_alerts(connection)
    if as_json:
        print(
            json.dumps(
                [asdict(alert) for alert in found], indent=2, default=lambda moment: moment.isoformat()
            )
        )
        return
    for alert in found:
        taken = f" (acknowledged by {alert.acknowledged_by})" if alert.acknowledged_by else ""
        print(f"#{alert.id} {headline(alert)}{' (resolved)' if alert.resolved_at else taken}")
        print(f"  {printable(alert.message)}")
    if not found:
        print("No alerts." if last else "No open alerts.")


@alerts.command()
def ack(
    ctx: typer.Context,
    ids: Annotated[list[int], typer.Argument(metavar="NUMBER...", help="As `trackline alerts` shows them.")],
    by: Annotated[
        str,
        typer.Option(
            envvar=["LOGNAME", "USER"],
            show_envvar=False,
            metavar="NAME",
            show_default="your login",
            help="Who takes them on.",
        ),
    ] = "",
) -> None:
    """Take open alerts on, which stops their reminders."""
    from db.alerts import acknowledge

    with open_workspace(ctx).engine.begin() as connection:
        acknowledge(connection, ids, by or "unknown")
    numbers = ", ".join(f"#{number}" for number in ids)
    print(f"Acknowledged {numbers}. Each stays listed until its cause is gone.")


@alerts.command()
def test(ctx: typer.Context) -> None:
    """Send a test message on each channel."""
    from jobs.alerts.channels import Message
    from jobs.alerts.sending import broadcast

    workspace = open_workspace(ctx)
    message = Message(subject=f"trackline {workspace.root.name}: test", body="Alerts will arrive here.")
    errors = broadcast(workspace, message, to_all=True)
    if not errors:
        raise SettingsError(
            "no channel is set up; set TRACKLINE_WEBHOOK_URL, or [alerts.email] in trackline.toml"
        )
    for channel, error in errors.items():
        print(f"{channel}: {error or 'sent'}")
    if any(errors.values()):
        raise typer.Exit(1)
