//! What a soak that has passed has to show.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::json;

use super::rig::Rig;

/// How often each kind of abuse was done, and seen to take effect.
#[derive(Default)]
pub struct Abuse {
    pub changes: u64,
    pub flaps: u64,
    pub reloads: u64,
    pub kills: u64,
    pub cuts: u64,
    pub exhaustions: u64,
}

impl Abuse {
    pub fn named(&self) -> [(&'static str, u64); 6] {
        [
            ("branch changes", self.changes),
            ("link flaps", self.flaps),
            ("reloads", self.reloads),
            ("killed controllers", self.kills),
            ("cut messages", self.cuts),
            ("exhausted pools", self.exhaustions),
        ]
    }
}

pub struct Report {
    pub seed: u64,
    pub time: Duration,
    pub abuse: Abuse,
    pub counters: admin::Counters,
    /// The switch's resident megabytes after each phase.
    pub memory: Vec<f64>,
    pub connections: usize,
    pub branches: u64,
}

impl Report {
    pub fn print(&self, rig: &Rig, as_json: bool) {
        let Self { seed, counters, memory, connections, branches, .. } = self;
        let (mut sent, mut received, mut missed) = (0, 0, 0);
        for end in rig.traffic.borrow().ends.values() {
            sent += end.sent;
            received += end.received;
            missed += end.wire.device().losses().missed;
        }
        let copies: u64 = counters.ports.iter().map(|port| port.copies).sum();
        let mut drops = BTreeMap::<&str, u64>::new();
        for port in &counters.ports {
            for (reason, frames) in port.drops.iter().chain(&port.device_drops) {
                *drops.entry(reason).or_default() += frames;
            }
        }
        drops.extend((missed > 0).then_some(("generator-ring-full", missed)));
        let buffers: usize = counters.pools.iter().map(|pool| pool.free).sum();
        let seconds = self.time.as_secs();
        if as_json {
            let abuse = self.abuse.named().map(|(name, count)| (name.replace(' ', "_"), count));
            let report = json!({
                "seed": seed,
                "seconds": seconds,
                "abuse": serde_json::Value::from_iter(abuse),
                "frames": { "sent": sent, "copies": copies, "received": received, "dropped": drops },
                "free_buffers": buffers,
                "resident_megabytes": memory,
                "connections": connections,
                "branches": branches,
            });
            return println!("{report:#}");
        }
        let dropped: u64 = drops.values().sum();
        let memory: Vec<String> = memory.iter().map(|size| format!("{size:.1}")).collect();
        println!("The soak passed: {seconds} s with seed {seed}.");
        println!("  abuse    {}", list(self.abuse.named()));
        println!(
            "  frames   {sent} sent + {copies} copies = {received} received + {dropped} dropped"
        );
        println!("  drops    {}", list(drops));
        println!("  buffers  all {buffers} are back");
        println!("  memory   {} MB after each quarter", memory.join(", "));
        println!("  tables   {connections} connections and {branches} branches match the model");
    }
}

fn list<'a>(counts: impl IntoIterator<Item = (&'a str, u64)>) -> String {
    Vec::from_iter(counts.into_iter().map(|(name, count)| format!("{count} {name}"))).join(", ")
}
