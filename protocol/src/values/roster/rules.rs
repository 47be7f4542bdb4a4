//! Which rules an update follows: those of 0.1.0, or the present ones.

use qaat_crypto::circuit::ProofForm;

use super::Roster;
use crate::values::member::MemberId;

/// The rules for updates. A network or an account may move from the first to the second, and never
/// moves back. The `legacy` module has the checks that keep it so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rules {
    /// Those of 0.1.0. An update has no seal, its owner's identity signs it, and it cannot be
    /// recovered.
    Legacy,
    /// Those since 0.1.1. Every update is sealed, and so can be recovered.
    Sealed,
}

impl Rules {
    /// The form of an update's proof, if it has as many incoming slots as outgoing.
    pub fn proof_form(self) -> ProofForm {
        match self {
            Self::Legacy => ProofForm::Original,
            Self::Sealed => ProofForm::Lean,
        }
    }
}

impl Roster {
    /// The rules for new updates. Those of 0.1.0 hold for term 0 of a network that it founded.
    pub fn rules(&self) -> Rules {
        if self.began_unsealed && self.term.number == 0 { Rules::Legacy } else { Rules::Sealed }
    }

    /// The rules under which an account began. The founders of a network that 0.1.0 founded may
    /// have updates with no seal at the start of their histories, in any term.
    pub fn opening_rules(&self, member: MemberId) -> Rules {
        let is_founder = self.seat(member).is_some_and(|seat| seat.admission.is_none());
        if self.began_unsealed && is_founder { Rules::Legacy } else { Rules::Sealed }
    }
}
