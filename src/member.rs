//! One member of one network, before it runs.

use std::path::{Path, PathBuf};

use qaat_net::{PeerId, Transport};
use qaat_protocol::member::MemberId;

use crate::{
    AdmissionProgress, Amount, Card, CardError, FoundingError, FoundingProgress, Genesis, Invite,
    JoinError, JoinRequest, Keys, Roster, StartError,
};

/// A genesis, the keys of a member of its network, and where that member keeps its data.
#[derive(Clone)]
pub struct Member {
    pub(crate) genesis: Genesis,
    pub(crate) keys: Keys,
    pub(crate) card: Card,
    pub(crate) data_dir: PathBuf,
}

/// No card in the genesis was made with these keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the keys belong to no member of this genesis")]
#[non_exhaustive]
pub struct NotAMember;

impl Member {
    /// The member of `genesis` that holds `keys`. Nothing is read or written yet.
    pub fn new(
        genesis: Genesis,
        keys: Keys,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, NotAMember> {
        let id = genesis.member_with(&keys).ok_or(NotAMember)?;
        Ok(Self { card: genesis.card(id).clone(), genesis, keys, data_dir: data_dir.into() })
    }

    /// A member that is no founder: one that will [join](Self::join), or has. It needs an `address`
    /// only if it is to vote. Nothing is read or written yet.
    ///
    /// ```
    /// use qaat::net::MemoryHub;
    /// use qaat::{Asset, Change, Edit, Genesis, Keys, Member, Mode, Node, Parameters};
    ///
    /// #[tokio::main]
    /// async fn main() -> Result<(), Box<dyn std::error::Error>> {
    ///     let (directory, keys) = (tempfile::tempdir()?, [Keys::generate(), Keys::generate()]);
    ///     let cards = vec![
    ///         keys[0].card("acme", "acme.example:7000", "100", "100")?,
    ///         keys[1].card("bolt", "bolt.example:7000", "100", "100")?,
    ///     ];
    ///     let genesis = Genesis::new(Asset::new("EUR", 2)?, Parameters::default(), cards)?;
    ///     let members = [
    ///         Member::new(genesis.clone(), keys[0].clone(), directory.path().join("acme"))?,
    ///         Member::new(genesis.clone(), keys[1].clone(), directory.path().join("bolt"))?,
    ///     ];
    ///     Member::found_locally(&members)?;
    ///     let hub = MemoryHub::new(members.iter().map(Member::peer_id));
    ///     let acme = Node::start(&members[0], Mode::Lazy, hub.join(members[0].peer_id())).await?;
    ///     let bolt = Node::start(&members[1], Mode::Lazy, hub.join(members[1].peer_id())).await?;
    ///
    ///     // Any member invites, and the newcomer answers with a request.
    ///     let (invite, data) = (acme.handle().invite().await?, directory.path().join("cora"));
    ///     let cora = Member::newcomer(invite.genesis().clone(), Keys::generate(), "cora", None, data)?;
    ///     let change = Change::from(vec![Edit::Add(Box::new(cora.join(&invite)?))]);
    ///
    ///     // A quorum of the voters approve it.
    ///     acme.handle().approve_change(&change, false).await?;
    ///     bolt.handle().approve_change(&change, false).await?;
    ///
    ///     let transport = cora.await_admission(hub.join(cora.peer_id()), |_| ()).await?;
    ///     let cora = Node::start(&cora, Mode::Lazy, transport).await?;
    ///     assert_eq!(cora.handle().roster().members.len(), 3);
    ///     Ok(())
    /// }
    /// ```
    pub fn newcomer(
        genesis: Genesis,
        keys: Keys,
        name: &str,
        address: Option<&str>,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, CardError> {
        let card = keys.newcomer_card(name, address)?;
        Ok(Self { genesis, keys, card, data_dir: data_dir.into() })
    }

    /// Whether the genesis holds it.
    pub fn is_founder(&self) -> bool {
        self.founder().is_ok()
    }

    fn founder(&self) -> Result<MemberId, FoundingError> {
        self.genesis.member_with(&self.keys).ok_or(FoundingError::NotAFounder)
    }

    /// Makes a newcomer's data directory, and returns the request for the voters' operators to
    /// approve. It blocks. Until the newcomer is admitted, calling it again returns the same request.
    pub fn join(&self, invite: &Invite) -> Result<JoinRequest, JoinError> {
        self.check(invite)?;
        if self.is_founder() {
            return Err(JoinError::AlreadyMember);
        }
        let address = Some(self.card.address()).filter(|address| !address.is_empty());
        qaat_actors::join(invite, &self.keys, (self.card.name(), address), &self.data_dir)
    }

    /// Waits until a newcomer is admitted, and returns the transport to start its node on. For any
    /// other member it returns at once. The future may be dropped, or the process killed, at any point.
    pub async fn await_admission<T: Transport, F: FnMut(&AdmissionProgress)>(
        &self,
        transport: T,
        on_progress: F,
    ) -> Result<impl Transport + use<T, F>, JoinError> {
        let Self { genesis, keys, card, data_dir } = self.clone();
        let name = card.name().to_owned();
        qaat_actors::await_admission(genesis, name, keys, data_dir, transport, on_progress).await
    }

    /// Gives a stopped member the roster in a fresh invite, and says whether it needed that. This is
    /// the way back for one that was away while all the voters it knew were replaced. It blocks.
    pub fn catch_up(&self, invite: &Invite) -> Result<bool, JoinError> {
        self.check(invite)?;
        qaat_actors::catch_up(invite, &self.keys, self.card.name(), &self.data_dir)
    }

    fn check(&self, invite: &Invite) -> Result<(), JoinError> {
        (*invite.genesis() == self.genesis).then_some(()).ok_or(JoinError::OtherNetwork)
    }

    /// The latest roster in a stopped member's data, which says where it should listen. Data that
    /// only 0.1.0 has run on holds none. It blocks.
    pub fn stored_roster(&self) -> Result<Option<Roster>, StartError> {
        qaat_actors::stored_roster(&self.genesis, self.card.name(), &self.data_dir)
    }

    /// Its network.
    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    /// Its secrets.
    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// Its own card, as it founded or joined with it. A newcomer's address may be empty.
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Its data directory.
    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// Its name on a transport.
    pub fn peer_id(&self) -> PeerId {
        PeerId::from_bytes(self.card().identity_key())
    }

    /// Every founder's name on a transport and its address. A node tells its transport of later
    /// members by itself.
    pub fn roster(&self) -> impl Iterator<Item = (PeerId, &str)> {
        self.genesis.cards().map(|card| (PeerId::from_bytes(card.identity_key()), card.address()))
    }

    /// Runs this member's side of the founding ceremony, which needs every founder online.
    ///
    /// `opening_balance` may be left out if the member's bounds are equal. It is fixed once the
    /// ceremony has started. The future may be dropped, or the process killed, at any point: calling
    /// this again resumes, and on a founded member it returns soon and changes nothing. Until every
    /// founder has shown the same genesis, the data directory can be used for another one.
    ///
    /// ```
    /// use qaat::net::MemoryHub;
    /// use qaat::{Asset, Genesis, Keys, Member, Mode, Node, Parameters};
    ///
    /// #[tokio::main]
    /// async fn main() -> Result<(), Box<dyn std::error::Error>> {
    ///     let (directory, keys) = (tempfile::tempdir()?, [Keys::generate(), Keys::generate()]);
    ///     let cards = vec![
    ///         keys[0].card("acme", "acme.example:7000", "100", "100")?,
    ///         keys[1].card("bolt", "bolt.example:7000", "0", "100")?,
    ///     ];
    ///     let genesis = Genesis::new(Asset::new("EUR", 2)?, Parameters::default(), cards)?;
    ///     let members = [
    ///         Member::new(genesis.clone(), keys[0].clone(), directory.path().join("acme"))?,
    ///         Member::new(genesis.clone(), keys[1].clone(), directory.path().join("bolt"))?,
    ///     ];
    ///
    ///     // Each founder makes its own call, on its own machine. Bolt's card shows only its bounds.
    ///     let [acme, bolt] = &members;
    ///     let hub = MemoryHub::new([acme.peer_id(), bolt.peer_id()]);
    ///     let hidden = genesis.asset().parse("42")?;
    ///     tokio::try_join!(
    ///         acme.found(hub.join(acme.peer_id()), None, |progress| println!("{}", progress.activity)),
    ///         bolt.found(hub.join(bolt.peer_id()), Some(hidden), |_| ()),
    ///     )?;
    ///
    ///     let node = Node::start(bolt, Mode::Lazy, hub.join(bolt.peer_id())).await?;
    ///     assert_eq!(node.handle().balance().spendable, hidden);
    ///     Ok(())
    /// }
    /// ```
    pub async fn found(
        &self,
        mut transport: impl Transport,
        opening_balance: Option<Amount>,
        on_progress: impl FnMut(&FoundingProgress),
    ) -> Result<(), FoundingError> {
        let (balance, directory) = (self.opening_balance(opening_balance)?, self.data_dir.clone());
        qaat_actors::found(
            &self.genesis,
            self.founder()?,
            &self.keys,
            balance,
            directory,
            &mut transport,
            on_progress,
        )
        .await
    }

    /// Runs the founding ceremony for all members in this process, which thus sees every secret: for
    /// development and tests. It blocks. Each account opens with its high bound.
    pub fn found_locally(members: &[Self]) -> Result<(), FoundingError> {
        let genesis = &members.first().ok_or(FoundingError::NotEveryMember)?.genesis;
        if !members.iter().map(|member| member.founder().ok()).eq(genesis.members().map(Some))
            || members.iter().any(|member| member.genesis != *genesis)
        {
            return Err(FoundingError::NotEveryMember);
        }
        let founders: Vec<_> = members
            .iter()
            .zip(genesis.members())
            .map(|(member, id)| (member.keys.clone(), *genesis.opening_bounds(id).end()))
            .collect();
        qaat_actors::found_locally(
            genesis,
            &founders,
            &members.iter().map(Self::data_dir).collect::<Vec<_>>(),
        )
    }

    /// The balance that [`found`](Self::found) would open the account with, to show before it does.
    pub fn opening_balance(&self, given: Option<Amount>) -> Result<Amount, FoundingError> {
        let (bounds, asset) = (self.genesis.opening_bounds(self.founder()?), self.genesis.asset());
        let public = (bounds.start() == bounds.end()).then_some(*bounds.start());
        given.or(public).filter(|balance| bounds.contains(balance)).ok_or_else(|| {
            FoundingError::OpeningBalance {
                low: asset.format(*bounds.start()),
                high: asset.format(*bounds.end()),
            }
        })
    }
}
