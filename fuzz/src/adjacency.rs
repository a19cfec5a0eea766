//! A switch's and a controller's adjacency machines, on a link that loses, repeats, reorders and
//! damages their messages.
//!
//! Each reports exactly its changes of state and never leaves a deadline in the past. Once the link
//! is sound, the two synchronise and agree.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use gsmp::adjacency::{Adjacency, AdjacencyMessage, Change, Identity, Settings, State, Step};
use gsmp::{Name, Version};

use crate::input::{Choices, random_choices};

/// Several times the silence that the longest period allows.
const RECOVERY: Duration = Duration::from_secs(300);

struct Link {
    ends: [Adjacency; 2],
    /// What is on its way to each end.
    coming: [VecDeque<[u8; AdjacencyMessage::LEN]>; 2],
    now: Instant,
}

impl Link {
    fn new(choices: &mut Choices<'_>) -> Self {
        let identity = |n| Identity { name: Name([n; 6]), port: 1, instance: 0xff_fffe };
        let (mut switch, mut controller) =
            (Settings::switch(identity(2)), Settings::controller(identity(4)));
        switch.partitions = choices.among(&[vec![], vec![1]]);
        controller.partition = choices.among(&[None, switch.partitions.first().copied()]);
        // Version 2 has no partitions.
        if controller.partition.is_none() && choices.one_in(2) {
            controller.versions = Version::V2..=Version::V2;
        }
        controller.timer = choices.among(&[10, 5, 255]);
        let now = Instant::now();
        let ends = [switch, controller].map(|settings| Adjacency::new(settings, now));
        Self { ends, coming: Default::default(), now }
    }

    fn step(&mut self, end: usize, act: impl FnOnce(&mut Adjacency, Instant) -> Step) {
        let machine = &mut self.ends[end];
        let was_established = machine.state() == State::Established;
        let Step { send, change } = act(machine, self.now);
        let is_established = machine.state() == State::Established;
        assert_eq!(change == Some(Change::Established), is_established && !was_established);
        assert_eq!(change == Some(Change::Lost), was_established && !is_established);
        self.coming[1 - end].extend(send.map(|message| message.encode()));
    }

    fn deliver(&mut self, end: usize) {
        let bytes = self.coming[end].pop_front();
        if let Some(Ok(message)) = bytes.map(|bytes| AdjacencyMessage::decode(&bytes)) {
            self.step(end, |machine, now| machine.receive(&message, now));
        }
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        for end in [0, 1] {
            self.step(end, Adjacency::timeout);
            assert!(self.ends[end].deadline() > self.now);
        }
    }

    fn recover(&mut self) {
        let until = self.now + RECOVERY;
        while self.now < until {
            let mut patience = 100 + self.coming.iter().map(VecDeque::len).sum::<usize>() * 10;
            while self.coming.iter().any(|coming| !coming.is_empty()) {
                patience = patience.checked_sub(1).expect("the ends answer each other for ever");
                [0, 1].into_iter().for_each(|end| self.deliver(end));
            }
            let next = self.ends[0].deadline().min(self.ends[1].deadline());
            self.wait(next.saturating_duration_since(self.now));
        }
    }
}

/// The input chooses the settings, and then what happens on the link.
pub fn run(input: &[u8]) {
    let choices = &mut Choices(input);
    let (mut link, mut is_forged) = (Link::new(choices), false);
    while choices.remain() {
        let end = choices.among(&[0, 1]);
        let coming = &mut link.coming[end];
        match choices.byte() % 16 {
            0 => drop(coming.pop_front()),
            1 => coming.extend(coming.front().copied()),
            2 => coming.make_contiguous().reverse(),
            3 => {
                if let Some(bytes) = coming.front_mut() {
                    bytes[usize::from(choices.byte()) % AdjacencyMessage::LEN] = choices.byte();
                    is_forged = true;
                }
            }
            4 => link.step(end, Adjacency::reset),
            5 => link.step(end, Adjacency::other_message),
            6..=8 => link.wait(Duration::from_millis(20) * choices.byte().into()),
            _ => link.deliver(end),
        }
    }
    link.recover();
    let [switch, controller] = &link.ends;
    assert_eq!([switch.state(), controller.state()], [State::Established; 2]);
    assert_eq!(switch.peer().sender, controller.identity());
    assert_eq!(controller.peer().sender, switch.identity());
    assert_eq!(switch.partition(), controller.partition());
    // The protocol has no defence against a SYN whose version was changed on its way.
    assert!(is_forged || switch.version() == controller.version());
}

/// Random runs of events.
pub fn seeds() -> Vec<Vec<u8>> {
    random_choices(100)
}
