//! gsmpd and its peers in turn on the replay rig.

mod ovs;
mod testpmd;

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use nix::sched::{CloneFlags, unshare};

use crate::process::run;
use crate::rig::{Comparison, Machine, Rig, Rounds, Turns, gsmpd};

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
        for _ in 0..self.rounds.count() {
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
        for _ in 0..self.rounds.count() {
            comparison.record("gsmpd", gsmpd::installing(rig, self.install).await?);
            if self.peers.contains(&Peer::Ovs) {
                comparison.record("Open vSwitch", ovs::installing(rig, self.install).await?);
            }
        }
        Ok(comparison)
    }
}
