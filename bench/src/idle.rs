//! What a worker that sleeps saves, and what the first frame after a silence pays for it.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use hdrhistogram::Histogram;
use serde_json::{Value, json};

use crate::daemon::Daemon;
use crate::frames::{self, endpoint};
use crate::wire::{Memif, Wire, wait_for_lines};

/// Long enough for the naps to have reached their full length.
const SILENCE: Duration = Duration::from_millis(50);
const QUIET_TIME: Duration = Duration::from_secs(5);
const MODES: [&str; 2] = ["sleep", "spin"];

#[derive(Args)]
pub struct Idle {
    /// How many frames to send, each after a silence
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    frames: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Idle {
    pub async fn run(self) -> Result<()> {
        let (mut daemons, mut devices) = (Vec::new(), Vec::new());
        let links = [Memif::new(0, 2)?, Memif::new(2, 2)?];
        for (mode, links) in MODES.iter().zip(&links) {
            daemons.push(
                Daemon::start(&format!("[dataplane]\nidle = {mode:?}\n{}", links.ports())).await?,
            );
            devices.extend(links.far_ends());
        }
        let mut wires =
            Wire::open_all(&devices, 1500, dpdk::allowed_cpus().pop().into_iter().collect())?;
        for daemon in &daemons {
            wait_for_lines(&daemon.client).await?;
            daemon.add([(endpoint(1, 100), endpoint(2, 200))]).await?;
        }
        // Each has the worker's core to itself, the one that spins first.
        let mut rows = Vec::new();
        for ((mode, daemon), wires) in MODES.iter().zip(&daemons).zip(wires.chunks_mut(2)).rev() {
            rows.push(self.measure(mode, daemon, wires).await?);
            daemon.process.signal(nix::sys::signal::Signal::SIGSTOP);
        }
        if self.json {
            println!("{:#}", json!(rows));
        } else {
            println!(
                "\nShare of a core without traffic; latency of a frame after a silence, in microseconds"
            );
            crate::table::print(&rows);
        }
        Ok(())
    }

    async fn measure(&self, mode: &str, daemon: &Daemon, wires: &mut [Wire]) -> Result<Value> {
        tokio::time::sleep(SILENCE).await;
        let (before, start) = (daemon.process.cpu_times()?, Instant::now());
        tokio::time::sleep(QUIET_TIME).await;
        let (after, time) = (daemon.process.cpu_times()?, start.elapsed());
        let percent =
            |at: usize| (1000.0 * (after[at] - before[at]).div_duration_f64(time)).round() / 10.0;

        let (frame, mut latencies) = (frames::labelled(&[100], 64), Histogram::<u64>::new(3)?);
        for _ in 0..self.frames {
            tokio::time::sleep(SILENCE).await;
            // The timer counts milliseconds, and so might keep step with the naps.
            std::thread::sleep(Duration::from_micros(fastrand::u64(..1000)));
            let start = Instant::now();
            wires[0].send(1, || &frame);
            while wires[1].receive(|_| ()) == 0 {
                ensure!(start.elapsed() < Duration::from_secs(2), "a frame was lost");
            }
            latencies.record(start.elapsed().as_nanos() as u64)?;
        }
        let micros =
            |quantile: f64| (latencies.value_at_quantile(quantile) as f64 / 100.0).round() / 10.0;
        Ok(json!({
            "idle": mode,
            "worker_%": percent(0),
            "daemon_%": percent(1),
            "median": micros(0.5),
            "99th": micros(0.99),
        }))
    }
}
