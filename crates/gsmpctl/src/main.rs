//! A GSMP controller on the command line.

mod conformance;
mod connections;
mod events;
mod labels;
mod local;
mod output;
mod ports;
mod qos;
mod state;
mod target;
mod treatment;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use serde_json::json;

use output::Output;
use target::Target;

/// Controls a GSMP switch. Connecting never changes it.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Print JSON instead of tables
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    target: Target,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    State(state::Command),
    #[command(flatten)]
    Connections(connections::Command),
    #[command(flatten)]
    Ports(ports::Command),
    /// Waiting rooms, classes and QoS connections on ATM ports. These speak version 2
    #[command(subcommand)]
    Qos(qos::Command),
    /// Print the switch's events as they come
    Events(events::Events),
    /// Check the switch against the RFC. This changes the switch, and asks first
    Conformance(conformance::Conformance),
    #[command(flatten)]
    Local(local::Command),
    #[command(flatten)]
    Manual(manual::Manual),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Arguments { json, command, target } = Arguments::parse();
    let error = match run(command, &target, json).await {
        Ok(status) => return status,
        Err(error) => error,
    };
    // Whoever reads only the start, as `head` does, has had what they wanted.
    if error
        .downcast_ref()
        .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    eprintln!("gsmpctl: {error:#}");
    if json {
        let code = match error.downcast_ref() {
            Some(gsmp_client::Error::Refused(refusal)) => Some(refusal.code),
            _ => None,
        };
        let failure = json!({ "ok": false, "error": format!("{error:#}"), "code": code });
        let _ = print(&Output::Record(failure), true);
    }
    ExitCode::FAILURE
}

async fn run(command: Command, target: &Target, json: bool) -> Result<ExitCode> {
    let output = match command {
        Command::State(command) => target.control(async |client| command.run(client).await).await?,
        Command::Qos(command) => {
            target.in_version_2().control(async |client| command.run(client).await).await?
        }
        Command::Connections(command) => {
            target.control(async |client| command.run(client, target).await).await?
        }
        Command::Ports(command) => target.control(async |client| command.run(client).await).await?,
        Command::Local(command) => command.run(target)?,
        Command::Manual(command) => {
            command.run(Arguments::command())?;
            return Ok(ExitCode::SUCCESS);
        }
        Command::Events(command) => {
            target.control(async |client| command.run(client, json).await).await?;
            return Ok(ExitCode::SUCCESS);
        }
        Command::Conformance(suite) => {
            return Ok(if suite.run(target, json).await? {
                ExitCode::SUCCESS
            } else {
                ExitCode::FAILURE
            });
        }
    };
    print(&output, json)?;
    Ok(ExitCode::SUCCESS)
}

fn print(output: &Output, json: bool) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if json { output.write_json(&mut out) } else { output.write_text(&mut out) }?;
    out.flush()
}
