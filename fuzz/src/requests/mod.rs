//! Runs of well-formed requests, to the agent and to a reference model.
//!
//! After each, the two have the same result and the same connections, and the fabric has their
//! routes. At the end, a restart gives the same switch.

mod generate;
mod model;

use gsmp::adjacency::PartitionFlag;
use gsmp::{Failure, Message, Outcome, Request, Version};

use crate::input::{Choices, random_choices};
use crate::rig::Rig;
use model::Model;

/// The model knows no rates and no queues. Once QoS has been asked for, the switch may refuse a
/// branch for these reasons, and must then change nothing.
const QOS_FAILURES: [Failure; 3] =
    [Failure::InvalidSelector, Failure::InsufficientResources, Failure::BranchQosDiffers];

/// The input chooses the requests.
pub fn run(input: &[u8]) {
    let (mut rig, mut model, mut has_qos) = (Rig::with_state_file(), Model::default(), false);
    let id = rig.connect(Version::V3, PartitionFlag::RECOVERED);
    let choices = &mut Choices(input);
    let may_have_qos = choices.one_in(2);
    while choices.remain() {
        let request = generate::request(choices, &mut rig, &model, may_have_qos);
        let service = match &request {
            Request::AddBranch(add) | Request::Reserve(add) => Some(&add.service),
            Request::MoveOutput(moved) | Request::MoveInput(moved) => Some(&moved.service),
            _ => None,
        };
        has_qos |= service.is_some_and(|service| *service != Default::default());

        let [answer] = &rig.ask(id, &request)[..] else { panic!("not one answer to {request:?}") };
        let header = Message::parse(answer).unwrap().header();
        let failure = (header.result != Outcome::SUCCESS)
            .then(|| Failure::from_code(Version::V3, header.code));
        let is_for_qos = failure.is_some_and(|failure| QOS_FAILURES.contains(&failure));
        if !(has_qos && service.is_some() && is_for_qos) {
            assert_eq!(failure, model.serve(&request).err(), "{request:?} in {model:#?}");
        }

        let reported = rig.checked_connections(id);
        let mut branches = Vec::new();
        for (input, outputs) in reported {
            branches.extend(outputs.into_iter().map(|output| (input.clone(), output)));
        }
        branches.sort();
        assert_eq!(branches, model.branches(), "after {request:?}");
        assert_eq!(rig.agent.switch().totals()[2], model.reservations.len());
    }
    rig.check_restart();
    rig.check_removal_of_ports();
}

/// Random runs of requests.
pub fn seeds() -> Vec<Vec<u8>> {
    random_choices(400)
}
