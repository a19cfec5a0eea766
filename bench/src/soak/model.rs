//! The reference model: what the switch's tables should hold, and so which frames may leave it.
//!
//! Each connection has a fixed list of possible branches, of which churn turns some on.

use fastrand::Rng;
use gsmp::{Endpoint, Label, MplsLabel, PortNumber, Selector, Service};

use super::network::{POLICED, SHAPED, TRAFFIC_PORTS, TRANSIENT, VLAN_PORTS};

/// The connections that nothing touches after the start come first,
pub const STEADY: usize = 100;
/// then those that churn,
pub const CHURNING: std::ops::Range<usize> = STEADY..400;
/// and last the tree whose copies exhaust a pool.
pub const BIG_TREE: usize = CHURNING.end;
const BIG_TREE_BRANCHES: usize = 400;
const BRANCHES: u32 = 3;

/// A port and a stack. An empty one pops.
pub struct Place {
    pub port: u32,
    pub labels: Vec<u32>,
}

impl Place {
    pub fn endpoint(&self) -> Endpoint {
        let mut labels: Vec<MplsLabel> =
            self.labels.iter().copied().filter_map(MplsLabel::new).collect();
        if labels.is_empty() {
            labels.push(MplsLabel::POP);
        }
        Endpoint::new(PortNumber(self.port), Label::stack(&labels))
    }
}

pub struct Branch {
    pub output: Place,
    /// The serial number of the first frame sent after its deletion was acknowledged. `None` from
    /// when it is requested.
    pub gone_since: Option<u64>,
    pub received: u64,
    pub last_serial: Option<u64>,
}

impl Branch {
    fn new(port: u32, labels: Vec<u32>) -> Self {
        Self { output: Place { port, labels }, gone_since: Some(0), received: 0, last_serial: None }
    }

    pub fn exists(&self) -> bool {
        self.gone_since.is_none()
    }
}

pub struct Connection {
    pub input: Place,
    pub service: Service,
    pub branches: Vec<Branch>,
}

impl Connection {
    /// Whether its frames could pass `port`.
    pub fn touches(&self, port: u32) -> bool {
        self.input.port == port || self.branches.iter().any(|branch| branch.output.port == port)
    }

    /// Its branches, in order.
    pub fn outputs(&self) -> Vec<Endpoint> {
        let existing = self.branches.iter().filter(|branch| branch.exists());
        let mut outputs: Vec<Endpoint> = existing.map(|branch| branch.output.endpoint()).collect();
        outputs.sort();
        outputs
    }
}

/// All connections, none of which exists yet.
pub fn plan(rng: &mut Rng) -> Vec<Connection> {
    let mut connections: Vec<Connection> = (0..BIG_TREE).map(|n| random(n, rng)).collect();
    let branches = VLAN_PORTS.cycle().zip(50_000..).take(BIG_TREE_BRANCHES);
    connections.push(Connection {
        input: Place { port: 1, labels: vec![999] },
        service: Service::default(),
        branches: branches.map(|(port, label)| Branch::new(port, vec![label])).collect(),
    });
    connections
}

fn random(index: usize, rng: &mut Rng) -> Connection {
    let ports = if index < STEADY { TRAFFIC_PORTS.start..TRANSIENT } else { TRAFFIC_PORTS };
    let label = 1000 + index as u32;
    let labels = if rng.u8(..4) == 0 { vec![label, 500] } else { vec![label] };
    let input = Place { port: rng.u32(ports.clone()), labels };
    let mut service = Service::default();
    service.output = match index % 10 {
        0 => Selector::Profile(POLICED),
        1 => Selector::Profile(SHAPED),
        2 | 3 => Selector::Priority(rng.u32(1..8)),
        _ => Selector::Priority(0),
    };
    let branch = |n: u32| {
        let top = 10 * label + n;
        let labels = match rng.u8(..6) {
            // Only one may pop, or two branches could be the same.
            0 | 1 if n == 0 => vec![],
            2 => vec![top, 77],
            3 => vec![top, 78, 79],
            _ => vec![top],
        };
        Branch::new(rng.u32(ports.clone()), labels)
    };
    Connection { input, service, branches: (0..BRANCHES).map(branch).collect() }
}
