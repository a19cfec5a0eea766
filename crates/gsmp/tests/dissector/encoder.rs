//! The dissector shares no code with the codec, so each checks the other.

use gsmp::adjacency::{AdjacencyMessage, Code};
use gsmp::qos::{self, QosRequest};
use gsmp::*;

use crate::tshark::{Capture, ETHERNET, in_each_framing, over_tcp, tcp};

const SESSION: SessionNumber = SessionNumber(99);
const PORT: PortNumber = PortNumber(1);

fn at(text: &str) -> Endpoint {
    text.parse().unwrap()
}

/// Every kind of request with its response, about the branch from `input` to `output`.
fn exchanges(input: &Endpoint, output: &Endpoint) -> Vec<(Request, Response)> {
    let add = AddBranch::new(SESSION, input.clone(), output.clone());
    let moved = MoveBranch::new(SESSION, input.clone(), output.clone(), output.clone());
    let (mut add_path, mut move_path) = (add.clone(), moved.clone());
    (add_path.is_path, move_path.is_path) = (true, true);
    let management = PortManagement::new(SESSION, PORT, PortFunction::BRING_UP);
    let range = LabelRange::new(input.label.clone(), output.label.clone());
    let ranges = LabelRanges::change(SESSION, PORT, vec![range.clone()]);
    let activity = vec![ActivityRecord::new(input.clone()); 2];
    let mut statistics = Box::new(Statistics::default());
    statistics.subject = input.clone();
    let mut report = ConnectionReport::new(&ReportRequest::all(PORT), 0);
    report.records = vec![ConnectionRecord::new(input.label.clone(), vec![output.clone(); 2]); 2];
    let mut port = PortRecord::default();
    (port.port_type, port.label_ranges) = (PortType::ATM, vec![range]);
    port.services = vec![ServiceId::CBR.spec(1)];
    let ports = PortList::split(vec![port.clone(); 2]).remove(0);
    let mut service = ServiceRecord::default();
    (service.service, service.sets) = (ServiceId::CBR, vec![CapabilitySet::default(); 2]);

    let mut exchanges = vec![
        (Request::PortManagement(management), Response::PortManagement(management)),
        (Request::LabelRange(LabelRanges::query(SESSION, PORT)), Response::LabelRange(ranges)),
        (Request::Activity(activity.clone()), Response::Activity(activity)),
        (
            Request::PortStatistics(Endpoint::new(PORT, Label::Unused)),
            Response::Statistics(Box::default()),
        ),
        (Request::ConnectionStatistics(input.clone()), Response::Statistics(statistics.clone())),
        (Request::Report(ReportRequest::all(PORT)), Response::Report(report)),
        (Request::SwitchConfiguration(0), Response::SwitchConfiguration(Default::default())),
        (Request::PortConfiguration(PORT), Response::PortConfiguration(port.into())),
        (Request::AllPortsConfiguration, Response::AllPortsConfiguration(ports)),
        (Request::ServiceConfiguration, Response::Services(vec![service; 2])),
        (QosRequest::Configuration(PORT).into(), Response::QosConfiguration(Box::default())),
        (QosRequest::Scheduler(Default::default()).into(), Response::Scheduler(Box::default())),
        (QosRequest::ClassStatistics(PORT, 9).into(), Response::Statistics(statistics)),
    ];
    let deletion = BranchDeletion::new(SESSION, input.clone(), output.clone());
    let plain = [
        QosRequest::Class(Default::default()).into(),
        QosRequest::Release(Default::default()).into(),
        QosRequest::Connection(qos::Connection::new(add.clone())).into(),
        QosRequest::Connection(qos::Connection::new(add_path.clone())).into(),
        Request::AddBranch(add.clone()),
        Request::AddBranch(add_path),
        Request::DeleteTree(DeleteTree::new(SESSION, input.clone())),
        Request::DeleteAllInput(DeleteAll::new(SESSION, PORT)),
        Request::DeleteAllOutput(DeleteAll::new(SESSION, PORT)),
        Request::DeleteBranches(vec![deletion; 2]),
        Request::MoveOutput(moved.clone().into()),
        Request::MoveOutput(move_path.clone().into()),
        Request::MoveInput(moved.into()),
        Request::MoveInput(move_path.into()),
        Request::Reserve(add),
        Request::DeleteReservation(DeleteReservation::new(9)),
        Request::DeleteAllReservations,
    ];
    exchanges.extend(plain.map(|request| (request, Response::Done)));
    exchanges
}

/// All that `version` can say about that branch.
fn messages(version: Version, input: &str, output: &str) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    for (request, response) in exchanges(&at(input), &at(output)) {
        let mut header = Header::request(request.kind(), 1);
        header.version = version;
        let [mut asked, mut answered, mut failed] = [vec![], vec![], vec![]];
        if request.encode(header, &mut asked).is_ok() {
            let payload = Message::parse(&asked).unwrap().payload();
            response.encode(header.reply(Outcome::SUCCESS), payload, &mut answered).unwrap();
            header.failed(Failure::NoSuchBranch).encode(payload, &mut failed).unwrap();
            messages.extend([asked, answered, failed]);
        }
    }
    for kind in EventKind::all() {
        let (mut event, mut bytes) = (Event::default(), Vec::new());
        (event.kind, event.label) = (kind, at(input).label);
        if event.encode(version, 0, &mut bytes).is_ok() {
            messages.push(bytes);
        }
    }
    let mut adjacency = AdjacencyMessage::default();
    (adjacency.version, adjacency.code) = (version, Code::SYN);
    messages.push(adjacency.encode().into());
    messages
}

#[test]
fn all_that_the_codec_writes_is_read_to_its_last_byte() {
    let mut all = messages(Version::V2, "1:1/32", "2:2/33");
    // Three messages for each type of request, the events, and an adjacency message.
    assert_eq!(all.len(), 3 * 23 + 5 + 1);
    for (input, output) in [
        ("1:100", "2:pop"),
        ("1:16,17", "2:300,200,100"),
        ("1:1/32", "2:2/33"),
        ("1:100w", "2:8388607"),
        ("1:10.2.0.0/16", "2:200"),
        ("1:2001:db8::/33", "2:200"),
        ("1:::/0", "2:200"),
    ] {
        let messages = messages(Version::V3, input, output);
        assert_eq!(messages.len(), 3 * 23 + 6 + 1);
        all.extend(messages);
    }
    for (framing, packets) in in_each_framing(&all) {
        for (message, packet) in all.iter().zip(packets) {
            assert!(packet.is_clean(), "over {framing}: {packet:?}");
            if let Ok(Request::AddBranch(add)) = Request::decode(&Message::parse(message).unwrap())
            {
                let branch = format!("Add Branch {} > {}", add.input, add.output);
                assert!(packet.info.contains(&branch), "{branch}: {packet:?}");
            }
        }
    }
}

#[test]
fn the_traffic_parameters_of_every_service_have_the_codecs_values() {
    let (mut messages, mut expected) = (Vec::new(), Vec::new());
    for service in (0..100).map(ServiceId).filter(|service| service.parameters().len() > 0) {
        let values: Vec<f64> = (1..).take(service.parameters().len()).map(f64::from).collect();
        for ends in [[true, true], [true, false], [false, true]] {
            let mut add = AddBranch::new(SESSION, at("1:100"), at("2:200"));
            [add.service.input, add.service.output] = ends.map(|has_service| {
                if has_service { Selector::Service(service.spec(1)) } else { Selector::default() }
            });
            let traffic = Traffic::new(service, 0, &values);
            add.service
                .set_traffic(ends.map(|has_service| traffic.clone().filter(|_| has_service)));
            let (request, mut bytes) = (Request::AddBranch(add), Vec::new());
            request.encode(Header::request(request.kind(), 1), &mut bytes).unwrap();
            messages.push(bytes);
            expected.push(values.repeat(if ends == [true, true] { 2 } else { 1 }));
        }
    }
    assert_eq!(messages.len(), 3 * 14);
    for (packet, expected) in over_tcp(&messages).iter().zip(expected) {
        let shown = packet.show(|name| name.starts_with("traffic.") && !name.ends_with("plier"));
        let value = |field: &str| field.split_once('=').unwrap().1.parse().unwrap();
        assert_eq!(shown.split(' ').map(value).collect::<Vec<f64>>(), expected);
        assert!(packet.is_clean(), "{packet:?}");
    }
}

#[test]
fn a_request_that_the_codec_segments_is_joined() {
    let request =
        Request::DeleteBranches(vec![BranchDeletion::new(SESSION, at("1:100"), at("2:200")); 100]);
    let mut stream = Vec::new();
    gsmp::tcp::append(&mut stream, |out| request.encode(Header::request(request.kind(), 1), out))
        .unwrap();
    let frames = tcp(40000, &stream.chunks(1460).collect::<Vec<_>>());
    let last = Capture::new(ETHERNET, &frames).packets(&[]).pop().unwrap();
    assert_eq!(last.all("output.label"), ["200"; 100].join(" "));
    assert!(last.is_clean() && last.info.ends_with("1:100 > 2:200 ..."), "{}", last.info);
}

#[test]
fn each_version_names_exactly_its_own_failure_codes() {
    let v2 = [1..=6, 8..=32, 128..=135];
    let v3 = [1..=7, 10..=37, 40..=46, 60..=80, 128..=159];
    let mut messages = Vec::new();
    for version in [Version::V2, Version::V3] {
        for code in 0..=255 {
            let mut header = Header::request(MessageType::ALL_PORTS_CONFIGURATION, 1);
            (header.version, header.result, header.code) = (version, Outcome::FAILURE, code);
            let mut bytes = Vec::new();
            header.encode(&[], &mut bytes).unwrap();
            messages.push(bytes);
        }
    }
    for (packets, codes) in over_tcp(&messages).chunks(256).zip([&v2[..], &v3[..]]) {
        let is_named = |&code: &usize| !packets[code].info.ends_with(&format!("(Failure: {code})"));
        let named: Vec<_> = (0..256).filter(is_named).collect();
        assert_eq!(named, codes.iter().cloned().flatten().collect::<Vec<_>>());
    }
}
