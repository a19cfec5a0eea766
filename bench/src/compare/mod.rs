//! gsmpd and its peers in turn on the replay rig.

mod gsmpd;
mod kinds;
mod ovs;
mod rig;
mod table;
mod testpmd;
mod turns;
mod watching;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use nix::sched::{CloneFlags, unshare};
use serde_json::{Value, json};

use crate::process::run;
pub use gsmpd::{Gsmpd, forwarding, swap_branches};
pub use kinds::Kinds;
pub use rig::{Machine, Rig, swaps};
pub use table::{Comparison, median};
pub use turns::{Contender, Turns};
pub use watching::Watching;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Peer {
    Testpmd,
    Ovs,
}

#[derive(Args)]
pub struct Compare {
    /// The numbers of connections to forward with
    #[arg(long, value_delimiter = ',', default_value = "1000,100000", value_parser = clap::value_parser!(u32).range(1..=200_000))]
    connections: Vec<u32>,
    /// The number of connections to install, or 0 to leave that out
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(..=1_048_560))]
    install: u32,
    /// Whom to compare with
    #[arg(long, value_delimiter = ',', default_value = "testpmd,ovs")]
    peers: Vec<Peer>,
    #[command(flatten)]
    rounds: Rounds,
}

#[derive(Args)]
pub struct Rounds {
    /// How often each contender is started anew and measured
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long each runs in a round
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// Print JSON, with every sample
    #[arg(long)]
    pub json: bool,
}

impl Rounds {
    pub fn duration(&self) -> Duration {
        Duration::from_secs(self.seconds)
    }

    pub fn count(&self) -> u32 {
        self.rounds
    }

    /// Prints comparisons that were not made on the rig.
    pub fn show(&self, comparisons: &[Comparison]) {
        if self.json {
            let comparisons: Vec<Value> = comparisons.iter().map(Comparison::json).collect();
            return println!("{:#}", json!({ "comparisons": comparisons }));
        }
        comparisons.iter().for_each(Comparison::print);
    }

    fn report(&self, machine: Machine, comparisons: &[Comparison], port_bytes: Option<f64>) {
        if self.json {
            let comparisons: Vec<Value> = comparisons.iter().map(Comparison::json).collect();
            return println!(
                "{:#}",
                json!({ "huge_pages": machine.huge_pages, "comparisons": comparisons, "port_bytes": port_bytes })
            );
        }
        println!("\n{}, {} rounds", machine.describe(), self.rounds);
        comparisons.iter().for_each(Comparison::print);
        if let Some(bytes) = port_bytes {
            println!("\nA port without connections takes {:.2} MB beyond its buffers", bytes / 1e6);
        }
    }
}

/// Connections with a policer each against as many without.
pub async fn policing(count: u32, rounds: &Rounds) -> Result<Comparison> {
    let rig = Rig::for_swaps(Machine::find()?, count)?;
    let mut comparison = Comparison::new(
        format!("{}: frames a second with {count} connections", rig.machine.describe()),
        false,
    );
    for _ in 0..rounds.rounds {
        let mut turns = Turns::default();
        turns.add("plain", gsmpd::forwarding(&rig).await?).await?;
        turns.add("policed by a profile", gsmpd::policing(&rig, false).await?).await?;
        turns.add("policed by CR-LDP", gsmpd::policing(&rig, true).await?).await?;
        turns.measure(rounds.duration(), &mut comparison).await?;
    }
    Ok(comparison)
}

impl Compare {
    pub async fn run(self) -> Result<()> {
        self.prepare()?;
        let (machine, mut comparisons) = (Machine::find()?, Vec::new());
        for &count in &self.connections {
            comparisons.push(self.forwarding(&Rig::for_swaps(machine, count)?).await?);
        }
        if self.install > 0 {
            comparisons.push(self.installing(&Rig::for_swaps(machine, 1000)?).await?);
        }
        self.rounds.report(machine, &comparisons, Some(gsmpd::port_memory().await?));
        Ok(())
    }

    /// Checks what is needed.
    fn prepare(&self) -> Result<()> {
        for peer in &self.peers {
            let program = if *peer == Peer::Testpmd { testpmd::PROGRAM } else { ovs::PROGRAM };
            ensure!(
                Path::new(program).exists(),
                "{program} is missing; run `scripts/setup --peers`"
            );
        }
        if self.peers.contains(&Peer::Ovs) {
            // It makes network interfaces, which then vanish with this process.
            unshare(CloneFlags::CLONE_NEWNET)
                .context("Open vSwitch needs root; use sudo, or --peers testpmd")?;
            run(Command::new("ip").args(["link", "set", "lo", "up"]))?;
        }
        Ok(())
    }

    async fn forwarding(&self, rig: &Rig) -> Result<Comparison> {
        let mut comparison =
            Comparison::new(format!("Frames a second with {} connections", rig.frames), true);
        for _ in 0..self.rounds.rounds {
            let mut turns = Turns::default();
            turns.add("gsmpd", gsmpd::forwarding(rig).await?).await?;
            for peer in &self.peers {
                match peer {
                    Peer::Testpmd => turns.add("testpmd", testpmd::forwarding(rig).await?).await?,
                    Peer::Ovs => turns.add("Open vSwitch", ovs::forwarding(rig).await?).await?,
                }
            }
            turns.measure(self.rounds.duration(), &mut comparison).await?;
        }
        Ok(comparison)
    }

    async fn installing(&self, rig: &Rig) -> Result<Comparison> {
        let mut comparison =
            Comparison::new(format!("Connections installed a second, of {}", self.install), true);
        for _ in 0..self.rounds.rounds {
            comparison.record("gsmpd", gsmpd::installing(rig, self.install).await?);
            if self.peers.contains(&Peer::Ovs) {
                comparison.record("Open vSwitch", ovs::installing(rig, self.install).await?);
            }
        }
        Ok(comparison)
    }
}
