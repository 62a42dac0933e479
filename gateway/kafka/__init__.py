"""How to talk to Kafka. Nothing here knows about trades.

It uses aiokafka's connections and group membership, but makes its own fetch and produce requests,
because a client can lose exactly-once in these ways:

- A commit succeeds although a send failed. So every batch is awaited first.
- Offsets in a transaction carry no group generation. So each shard has one transactional id, and
  its owner asks the group before and after it fences the last one.
- A coordinator's error looks like no committed offset. So positions are kept in the checkpoint.
- One bad batch makes the consumer raise for ever, and decompression has no cap. So batches are
  opened one at a time.
- After an error the outcome is unknown, and a commit can be retried without end. So after 15
  seconds without progress the producer is replaced, and the state is read again.
- A repeated commit could end the next transaction. So the producer takes a new epoch after one.
- A new epoch could fence the next owner. So it names the old one, and Kafka refuses if fenced.
- An abandoned send leaves a gap in the sequence numbers. So a client replaces its producer.
- A broker hangs up when a SASL session ends. So the connection is replaced beforehand.
- An abandoned transaction blocks readers for 60 seconds. The next owner's fencing ends it.
- A former leader may answer a fetch with an end that lags. Only the leader answers version 10.
- A leader that has lost the controller does not know that it is a former one. So all are asked.
- Asking about a topic can create it. So all topics are asked for, or creation is turned off.
"""
