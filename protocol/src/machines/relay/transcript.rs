//! A running node's answer to a founder that has not finished the ceremony.

use crate::evidence::founding::Roll;
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::queries;
use crate::vocabulary::wire::Message;

pub(super) fn serve(
    member: &Participant,
    to: MemberId,
    roll: &Roll,
    step: &mut Step<'_>,
) -> Stepped {
    if *roll == Roll::complete(&member.genesis) || step.is_congested {
        return Ok(());
    }
    for (_, held) in queries::transcript(step)? {
        if !roll.holds(held.body.round(), held.author) {
            step.promise(Effect::transmit(to, &Message::Contribution(held)));
        }
    }
    Ok(())
}
