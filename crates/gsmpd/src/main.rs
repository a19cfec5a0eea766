//! The daemon: its command line.

mod admin_socket;
mod config;
mod counters;
mod daemon;
mod devices;
mod inventory;
mod metrics;
mod state_file;
mod supervisor;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgGroup, Parser};
use tracing::Level;

use config::Config;

/// A kernel-bypass label switch under GSMP control.
#[derive(Parser)]
#[command(version, group = ArgGroup::new("ports").required(true))]
struct Arguments {
    /// A kernel interface to use as an MPLS port. Repeat it for ports 1, 2 and so on
    #[arg(short, long = "interface", value_name = "NAME", group = "ports")]
    interfaces: Vec<String>,

    /// The configuration file
    #[arg(short, long, value_name = "FILE", group = "ports")]
    config: Option<PathBuf>,

    /// Only validate the configuration
    #[arg(long)]
    check: bool,

    /// Also log each controller that comes and goes
    #[arg(short, long)]
    verbose: bool,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    tracing_subscriber::fmt()
        .with_max_level(if arguments.verbose { Level::DEBUG } else { Level::INFO })
        .with_target(false)
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .init();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("gsmpd: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<()> {
    let cpus = dpdk::allowed_cpus();
    let load = || match &arguments.config {
        Some(path) => Config::load(path, &cpus),
        None => Config::from_interfaces(&arguments.interfaces, &cpus),
    };
    let config = load()?;
    if arguments.check {
        println!(
            "The configuration is valid. Ports: {}, devices: {}.",
            config.ports.len(),
            config.devices().len()
        );
        return Ok(());
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, daemon::run(config, load))
}
