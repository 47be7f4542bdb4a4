//! The operator's say in changing the roster.

use qaat_protocol::council::RosterCommand;
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::GroupKey;

use crate::roster::{Agenda, is_made};
use crate::{Amount, Change, ChangeError, Error, Handle, Invite, Review, Roster};

impl Handle {
    /// The members, and the changes that wait.
    pub fn roster(&self) -> Roster {
        let agenda = self.board().agenda();
        let changes = agenda.pending.iter().map(|pending| self.review(&agenda, &pending.change));
        Roster::new(&agenda.roster, changes.flatten().collect())
    }

    /// The agenda's review, with the risk that only this node knows of.
    fn review(&self, agenda: &Agenda, change: &Change) -> Result<Review, Error> {
        let mut review = agenda.review(&self.network_id(), change).map_err(Error::Change)?;
        let (member, balance) = (&self.shared().member, self.balance());
        let held = balance.spendable.units().saturating_add(balance.reserved.units());
        if agenda.removes(change, member.id) && held > 0 && !review.chosen {
            let asset = member.genesis.asset();
            let held = format!("{} {}", asset.format(Amount::from_units(held)), asset.code());
            review.risks.insert(0, ChangeError::BurnsBalance(held));
        }
        Ok(review)
    }

    /// What a newcomer needs to find the network. It holds no secret.
    pub async fn invite(&self) -> Result<Invite, Error> {
        let group_key = self.read(|_, disk| disk.require::<GroupKey>(&())).await?;
        let genesis = self.shared().member.genesis.clone();
        Ok(Invite::new(genesis, group_key, self.board().agenda().roster))
    }

    /// What a change would do. It approves nothing.
    pub fn review_change(&self, change: &Change) -> Result<Review, Error> {
        if change.edits().is_empty() {
            return Err(Error::Change(ChangeError::EditCount));
        }
        self.review(&self.board().agenda(), change)
    }

    /// The change whose id starts with `id`, among those that wait or were chosen lately.
    pub fn find_change(&self, id: &str) -> Result<Review, Error> {
        let agenda = self.board().agenda();
        self.review(&agenda, agenda.find(&self.network_id(), id)?)
    }

    /// Records this operator's approval, and returns once it is on disk. The change is made when a
    /// quorum of voters approve the same edits. One with [risks](Review::risks) needs `force`.
    pub async fn approve_change(&self, change: &Change, force: bool) -> Result<Review, Error> {
        let before = self.review_change(change)?;
        let has_withdrawn = before.withdrawn_by.iter().any(|voter| *voter == *self.name());
        if before.chosen || (before.automatic && !has_withdrawn) {
            return Ok(before);
        }
        if let Some(risk) = before.risks.first().filter(|_| !force && !before.automatic)
            && matches!(risk, ChangeError::BurnsBalance(_))
        {
            return Err(Error::Change(risk.clone()));
        }
        let outcome =
            self.ask_council(RosterCommand::Approve { change: change.clone(), force }).await;
        match (outcome, self.review_change(change)) {
            (_, Ok(after)) if after.chosen => Ok(after),
            (Err(error), _) => Err(error),
            (Ok(()), Ok(after)) => Ok(after),
            // This approval was the last that it needed, and the board never showed it waiting.
            (Ok(()), Err(_)) if is_made(&self.board().agenda().roster, change) => {
                Ok(Review { chosen: true, stage: None, waiting_for: Vec::new(), ..before })
            }
            (Ok(()), Err(error)) => Err(error),
        }
    }

    /// Takes this operator's approval back. A change that a quorum has approved may still be made.
    ///
    /// If the change is chosen and a part of it waits, such as a promotion, this withdraws from that
    /// part. It is called off once a quorum of the voters' operators have done so.
    pub async fn withdraw_approval(&self, change: &Change) -> Result<(), Error> {
        let id = self.board().agenda().outstanding(change).map(|it| it.id(&self.network_id()));
        let Some(id) = id else { return Ok(()) };
        match self.ask_council(RosterCommand::Withdraw(id)).await {
            // The others' withdrawals may have been enough meanwhile.
            Err(_) if self.board().agenda().outstanding(change).is_none() => Ok(()),
            outcome => outcome,
        }
    }

    /// [Withdraws](Self::withdraw_approval) from the change whose id starts with `id`. That may be
    /// one that was called off lately, which [`find_change`](Self::find_change) does not find.
    pub async fn withdraw_change(&self, id: &str) -> Result<(), Error> {
        let agenda = self.board().agenda();
        self.withdraw_approval(agenda.find_to_withdraw(&self.network_id(), id)?).await
    }

    async fn ask_council(&self, command: RosterCommand) -> Result<(), Error> {
        let outcome = self.request(1, &self.addresses().council, command).await?;
        outcome.map(drop).map_err(|denial| self.explain(denial))
    }
}
