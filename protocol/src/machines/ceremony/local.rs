//! The whole ceremony in one process, for a devnet and for tests. The process sees every secret.

use std::collections::VecDeque;
use std::sync::Arc;

use qaat_crypto::circuit::Circuits;

use super::{Ceremony, Input, Progress};
use crate::values::amount::Amount;
use crate::values::genesis::Genesis;
use crate::values::keys::Keys;
use crate::values::time::Clock;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::Journaled;
use crate::vocabulary::store::MemoryDisk;

/// Runs every founder's machine, given their keys and opening balances in roster order. Returns
/// their first records, or how far the first that did not finish came.
pub fn found_locally(
    genesis: &Genesis,
    founders: &[(Keys, Amount)],
    circuits: &Arc<Circuits>,
) -> Result<Vec<MemoryDisk>, Progress> {
    let mut disks = vec![MemoryDisk::default(); founders.len()];
    let (mut machines, mut inputs) = (Vec::new(), VecDeque::new());
    for (me, (keys, balance)) in genesis.members().zip(founders) {
        let ceremony = Ceremony::load(
            genesis.clone(),
            me,
            keys.clone(),
            *balance,
            Arc::clone(circuits),
            &MemoryDisk::default(),
        );
        machines.push(Journaled::new(ceremony.expect("an empty disk has nothing to misread")));
        inputs.extend(
            genesis.members().filter(|&peer| peer != me).map(|peer| (me, Input::Connected(peer))),
        );
    }
    while let Some((me, input)) = inputs.pop_front() {
        let Some((machine, disk)) = machines.get_mut(me.index()).zip(disks.get_mut(me.index()))
        else {
            continue;
        };
        let mut effects = machine.handle(input, disk, Clock::default());
        while let Some(batch) = machine.begin_sync() {
            disk.write(&batch);
            effects.extend(machine.synced(disk, Clock::default()));
        }
        for effect in effects {
            if let Effect::Transmit(transmit) = effect {
                inputs.push_back((transmit.to, Input::Frame(me, transmit.frame)));
            }
        }
    }
    let mut progress = machines.iter().map(|machine| machine.machine().progress());
    progress.find(|progress| !matches!(progress, Progress::Finished(_))).map_or(Ok(disks), Err)
}
