//! Whether each worker has a core to itself.

use std::collections::BTreeSet;

use super::finding::Finding;
use super::host::Host;
use super::needs::Needs;
use super::shell::{boot_with, join};

const CPUS: &str = "/sys/devices/system/cpu";

/// `cpu`, and the other hyperthreads of its core.
pub fn core_of(host: &Host, cpu: usize) -> BTreeSet<usize> {
    let siblings = host.cpus(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"));
    siblings.into_iter().chain([cpu]).collect()
}

pub fn check(host: &Host, needs: &Needs) -> Vec<Finding> {
    let workers = &needs.eal.worker_cpus;
    let mut findings = Vec::new();
    for &cpu in workers {
        let mut later_siblings = core_of(host, cpu).into_iter().filter(|&other| other > cpu);
        if let Some(other) = later_siblings.find(|other| workers.contains(other)) {
            let text = format!("the workers on CPUs {cpu} and {other} are threads of one core");
            let step = format!("in `cores`, replace {other} by a CPU of another core (`lscpu -e`)");
            findings.push(Finding::advice(text).by_hand(step));
        }
    }
    findings.extend(isolation(host, workers));
    findings
}

fn isolation(host: &Host, workers: &[usize]) -> Option<Finding> {
    let online = host.cpus(&format!("{CPUS}/online"));
    let isolated = BTreeSet::from_iter(host.cpus(&format!("{CPUS}/isolated")));
    // A task on a worker's sibling takes half of its core.
    let wanted: BTreeSet<usize> = workers.iter().flat_map(|&cpu| core_of(host, cpu)).collect();
    if wanted.is_subset(&isolated) {
        return None;
    }
    let all = &wanted | &isolated;
    let rest: Vec<usize> = online.into_iter().filter(|cpu| !all.contains(cpu)).collect();
    if rest.is_empty() {
        let text =
            "the workers leave no core for the agent and the kernel, which will interrupt them";
        return Some(Finding::advice(text).by_hand("leave a core out of `cores`, or add one"));
    }
    let shared = join(wanted.difference(&isolated), ",");
    let (all, rest) = (join(all, ","), join(rest, ","));
    let parameters = format!("isolcpus={all} nohz_full={all} irqaffinity={rest}");
    Some(
        Finding::advice(format!(
            "other tasks can take a worker's core: CPU {shared} is not isolated"
        ))
        .command(boot_with("cpus", &parameters))
        // The default is never an isolated CPU.
        .by_hand(format!("set `cores = {workers:?}`, and reboot")),
    )
}
