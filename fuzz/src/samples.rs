//! Requests of every type, in an order in which a [`Rig`](crate::rig::Rig) grants most of them.

use gsmp::qos::{self, QosRequest};
use gsmp::*;

use crate::rig::current_session;

pub fn end(text: &str) -> Endpoint {
    let Endpoint { port, label } = text.parse().expect("an endpoint");
    let is_frame_relay = port == PortNumber(5);
    Endpoint::new(port, if is_frame_relay { label.on_port(PortType::FRAME_RELAY) } else { label })
}

/// Asks for a service with all its controls but packet discard.
pub fn service(id: ServiceId, values: &[f64]) -> Service {
    let mut service = Service::default();
    service.input = Selector::Service(id.spec(1));
    service.output = service.input;
    let traffic = Traffic::new(id, !Control::PacketDiscard.flag(), values).expect("its parameters");
    service.set_traffic([Some(traffic.clone()), Some(traffic)]);
    service
}

fn branch(input: &str, output: &str, change: impl FnOnce(&mut AddBranch)) -> AddBranch {
    let mut add = AddBranch::new(current_session(end(input).port), end(input), end(output));
    change(&mut add);
    add
}

fn add(input: &str, output: &str, change: impl FnOnce(&mut AddBranch)) -> Request {
    Request::AddBranch(branch(input, output, change))
}

fn movement(fixed: &str, old: &str, new: &str) -> Box<MoveBranch> {
    Box::new(MoveBranch::new(current_session(end(fixed).port), end(fixed), end(old), end(new)))
}

fn manage(port: u32, function: PortFunction) -> Request {
    let port = PortNumber(port);
    let mut request = PortManagement::new(current_session(port), port, function);
    (request.replace, request.duration, request.transmit_rate) = (true, 1, 10_000);
    Request::PortManagement(request)
}

fn range(min: &str, max: &str) -> Request {
    let (port, range) = (end(min).port, LabelRange::new(end(min).label, end(max).label));
    Request::LabelRange(LabelRanges::change(current_session(port), port, vec![range]))
}

fn atm() -> Vec<Request> {
    let (port, session) = (PortNumber(1), current_session(PortNumber(1)));
    vec![
        manage(2, PortFunction::BRING_UP),
        add("1:0/32", "2:0/40", |_| {}),
        add("1:0/33", "2:0/40", |_| {}),
        add("1:0/32", "1:0/41", |_| {}),
        add("1:0/34", "2:0/42", |add| add.bidirectional = true),
        add("1:5/0", "2:6/0", |add| add.is_path = true),
        add("1:0/35", "2:0/43", |add| {
            add.service = service(ServiceId::RT_VBR_3, &[1000.0, 10.0, 500.0, 20.0]);
        }),
        Request::MoveOutput(movement("1:0/32", "1:0/41", "2:0/44")),
        Request::MoveInput(movement("2:0/40", "1:0/33", "1:0/36")),
        Request::Report(ReportRequest::all(port)),
        Request::Activity(vec![ActivityRecord::new(end("1:0/32"))]),
        Request::ConnectionStatistics(end("1:0/32")),
        Request::DeleteBranches(vec![BranchDeletion::new(session, end("1:0/32"), end("2:0/44"))]),
        Request::DeleteTree(DeleteTree::new(session, end("1:0/34"))),
        range("1:0/100", "1:0/200"),
        Request::LabelRange(LabelRanges::query(session, port)),
        manage(1, PortFunction::INTERNAL_LOOPBACK),
    ]
}

fn mpls_and_frame_relay() -> Vec<Request> {
    let all_of = |port| DeleteAll::new(current_session(PortNumber(port)), PortNumber(port));
    let cr_ldp = service(ServiceId::CR_LDP, &[1e5, 2e3, 0.0, 2e3, 0.0, 3.0]);
    let controlled_load = service(ServiceId::CONTROLLED_LOAD, &[1e4, 2e3, 1e5, 64.0, 1500.0]);
    vec![
        manage(4, PortFunction::BRING_UP),
        add("3:100", "4:300,200", |_| {}),
        add("3:101,102", "4:pop", |add| add.service.output = Selector::Priority(3)),
        add("3:10.2.0.0/16", "4:200", |add| add.service = cr_ldp),
        add("3:2001:db8::/32", "4:200", |add| add.replace = true),
        Request::Reserve(branch("3:103", "4:203", |reserve| {
            (reserve.reservation, reserve.service) = (7, controlled_load);
        })),
        Request::Reserve(branch("3:104", "4:204", |reserve| reserve.reservation = 8)),
        add("3:103", "4:203", |add| add.reservation = 7),
        Request::DeleteReservation(DeleteReservation::new(8)),
        add("5:100", "5:100w", |add| {
            add.bidirectional = true;
            add.service = service(ServiceId::FRAME_RELAY, &[64e3, 8e3, 8e3]);
        }),
        range("3:100", "3:101"),
        manage(4, PortFunction::SET_TRANSMIT_RATE),
        Request::Report(ReportRequest::all(PortNumber(3))),
        Request::DeleteAllOutput(all_of(4)),
        Request::DeleteAllInput(all_of(3)),
        Request::DeleteAllReservations,
    ]
}

fn version2_qos() -> Vec<Request> {
    let (port, session) = (PortNumber(2), current_session(PortNumber(2)));
    let mut room = qos::Scheduler::default();
    (room.port, room.session, room.id, room.priority) = (port, session, 0x100, 2);
    let mut class = qos::Class::default();
    (class.port, class.session, class.id, class.output) = (port, session, 5, port);
    class.regulation.function = qos::Function::SHAPING;
    (class.regulation.parameters.increment, class.regulation.scheduler) = (1000, room.id);
    let mut member = qos::Connection::new(branch("1:0/50", "2:0/50", |_| {}));
    (member.class, member.regulation.scheduler) = (class.id, qos::NO_SCHEDULER);
    let mut policed = qos::Connection::new(branch("1:0/51", "2:0/51", |_| {}));
    (policed.regulation.upc.policers[0].increment, policed.regulation.scheduler) = (1000, room.id);
    let mut release = qos::Release::default();
    (release.port, release.session, release.scheduler) = (port, session, room.id);
    let requests = [
        QosRequest::Configuration(port),
        QosRequest::Scheduler(room),
        QosRequest::Class(class),
        QosRequest::Connection(member),
        QosRequest::Connection(policed),
        QosRequest::ClassStatistics(port, class.id),
        QosRequest::Release(release),
    ];
    requests.map(Request::from).into()
}

fn queries() -> Vec<Request> {
    vec![
        Request::SwitchConfiguration(0),
        Request::PortConfiguration(PortNumber(1)),
        Request::AllPortsConfiguration,
        Request::ServiceConfiguration,
        Request::PortStatistics(end("1:0/32")),
    ]
}

/// Runs of messages, with those left out that the version does not have.
pub fn conversations(version: Version) -> Vec<Vec<Vec<u8>>> {
    let encode = |request: &Request| {
        let (mut header, mut bytes) = (Header::request(request.kind(), 1), Vec::new());
        header.version = version;
        request.encode(header, &mut bytes).ok().map(|()| bytes)
    };
    let all = [atm(), mpls_and_frame_relay(), version2_qos(), queries()];
    all.iter().map(|requests| requests.iter().filter_map(encode).collect()).collect()
}
