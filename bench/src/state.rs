//! What the state file costs: the rate of Add Branch with and without it, and the time to restore.

use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use gsmp::PortNumber;
use nix::sys::signal::Signal;

use crate::daemon::Daemon;
use crate::rig::{Comparison, Rounds, swap_branches};

#[derive(Args)]
pub struct State {
    /// How many connections to add and to restore
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..=1_048_560))]
    connections: u32,
    /// A folder on the disk that is to be measured
    #[arg(long, default_value = "/var/tmp")]
    folder: std::path::PathBuf,
    #[command(flatten)]
    rounds: Rounds,
}

impl State {
    pub async fn run(self) -> Result<()> {
        let count = self.connections;
        let mut comparison = Comparison::new(format!("Connections a second, of {count}"), false);
        let ports =
            [1, 2].map(|n| format!("[[port]]\nnumber = {n}\ndevice = \"net_null{n},no-rx=1\"\n"));
        let ports = ports.concat();
        for _ in 0..self.rounds.count() {
            let folder = tempfile::tempdir_in(&self.folder)?;
            let stored =
                format!("[switch]\nstate-file = {:?}\n{ports}", folder.path().join("state"));
            for (name, config) in [("added, no state file", &ports), ("added and stored", &stored)]
            {
                let (daemon, start) = (Daemon::start(config).await?, Instant::now());
                daemon.add(swap_branches(count)).await?;
                comparison.record(name, f64::from(count) / start.elapsed().as_secs_f64());
                daemon.process.signal(Signal::SIGKILL);
            }
            let start = Instant::now();
            let daemon = Daemon::start(&stored).await?;
            comparison.record(
                "restored, with start-up",
                f64::from(count) / start.elapsed().as_secs_f64(),
            );
            let restored = daemon.client.connections(PortNumber(1)).await?.len();
            ensure!(restored == count as usize, "only {restored} connections were restored");
        }
        self.rounds.show(&[comparison]);
        Ok(())
    }
}
