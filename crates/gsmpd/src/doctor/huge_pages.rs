//! Whether enough huge pages are free, and on the nodes of the cards.

use std::collections::BTreeMap;

use super::finding::{Finding, Severity};
use super::host::Host;
use super::needs::Needs;

const SMALL: usize = 2 << 20;
const LARGE: usize = 1 << 30;
const MACHINE: &str = "/sys/kernel/mm";

/// The pages of one size, of the machine or of one node.
struct Pool<'a> {
    host: &'a Host,
    folder: String,
    page: usize,
}

impl<'a> Pool<'a> {
    fn both(host: &'a Host, owner: &str) -> [Self; 2] {
        let folder = |page: usize| format!("{owner}/hugepages/hugepages-{}kB", page >> 10);
        [SMALL, LARGE].map(|page| Self { host, folder: folder(page), page })
    }

    fn count(&self, kind: &str) -> usize {
        self.host.number(&format!("{}/{kind}_hugepages", self.folder)).unwrap_or(0)
    }

    /// Those that nobody has or was promised, and those that the kernel may add on demand.
    fn free_bytes(&self) -> usize {
        let free = self.count("free").saturating_sub(self.count("resv"));
        let on_demand = self.count("nr_overcommit").saturating_sub(self.count("surplus"));
        free.saturating_add(on_demand).saturating_mul(self.page)
    }

    /// The finding that the pool holds less than `bytes`.
    fn shortage(&self, severity: Severity, place: &str, bytes: usize, result: &str) -> Finding {
        let (free, needed) = (self.free_bytes() >> 20, bytes.div_ceil(1 << 20));
        let text = format!("{place} has {free} MB of free huge pages and needs {needed}: {result}");
        let pages = self.count("nr") + bytes.saturating_sub(self.free_bytes()).div_ceil(self.page);
        Finding::new(severity, text).command(format!("echo {pages} > {}/nr_hugepages", self.folder))
    }
}

pub fn are_used(host: &Host, needs: &Needs) -> bool {
    let suffices = |pool: &Pool<'_>| pool.free_bytes() >= needs.eal.huge_memory();
    needs.eal.accepts_huge_pages() && Pool::both(host, MACHINE).iter().any(suffices)
}

pub fn check(host: &Host, needs: &Needs) -> Vec<Finding> {
    let (severity, result) = match needs.cards(host).find(|(card, _)| card.access().is_physical()) {
        Some((card, _)) => {
            (Severity::Problem, format!("{card} has no IOMMU, and works only with them"))
        }
        None => (Severity::Advice, "the switch will use ordinary memory, which is slower".into()),
    };
    let [small, _] = Pool::both(host, MACHINE);
    let mut nodes = bytes_by_node(host, needs);

    if !needs.eal.accepts_huge_pages() {
        let finding = Finding::problem(format!("huge pages are turned off: {result}"));
        let finding = finding.by_hand("take `--no-huge` out of `eal-args`");
        Vec::from_iter((severity == Severity::Problem).then_some(finding))
    } else if !host.has(&small.folder) {
        let finding = Finding::new(severity, format!("the kernel has no huge pages: {result}"));
        vec![finding.by_hand("boot a kernel that has CONFIG_HUGETLBFS")]
    } else if are_used(host, needs) {
        node_shortages(host, &nodes, Severity::Problem, "a card's buffers must be on its own node")
    } else {
        // The kernel would spread new pages over all nodes, so they are asked of those with cards.
        let rest = needs.eal.huge_memory() - nodes.values().sum::<usize>();
        nodes.values_mut().take(1).for_each(|bytes| *bytes += rest);
        let findings = node_shortages(host, &nodes, severity, &result);
        if findings.is_empty() {
            return vec![small.shortage(severity, "the machine", needs.eal.huge_memory(), &result)];
        }
        findings
    }
}

/// What the cards' pools take of each node, if the machine has several.
fn bytes_by_node(host: &Host, needs: &Needs) -> BTreeMap<usize, usize> {
    let mut nodes = BTreeMap::new();
    if super::numa::has_several_nodes(host) {
        for (card, device) in needs.cards(host) {
            if let Some(node) = card.node() {
                *nodes.entry(node).or_default() += device.memory();
            }
        }
    }
    nodes
}

fn node_shortages(
    host: &Host,
    nodes: &BTreeMap<usize, usize>,
    severity: Severity,
    result: &str,
) -> Vec<Finding> {
    let shortage = |(node, &bytes): (&usize, &usize)| {
        let [small, large] = Pool::both(host, &format!("/sys/devices/system/node/node{node}"));
        (small.free_bytes().max(large.free_bytes()) < bytes)
            .then(|| small.shortage(severity, &format!("node {node}"), bytes, result))
    };
    nodes.iter().filter_map(shortage).collect()
}
