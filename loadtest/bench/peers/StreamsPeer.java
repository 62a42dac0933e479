import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import java.util.regex.Pattern;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.TopicNameExtractor;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** Kafka Streams with the size, limit, stop, tick and interval checks for block futures. */
public class StreamsPeer {
    public record Side(String participant, String trader, String account, String open_close) {}

    public record Message(
            String type, String id, String facility, String product, String expiry,
            BigDecimal price, Long quantity, Side buyer, Side seller, String participant,
            String clearing_member, Long max_quantity, Long min_block, BigDecimal tick,
            BigDecimal value) {
        Message withSides(Side buyer, Side seller) {
            return new Message(type, id, facility, product, expiry, price, quantity, buyer, seller,
                    null, null, null, null, null, null);
        }
    }

    public record Decision(
            String status, String id, String time, String trade_ref, BigDecimal low,
            BigDecimal high, List<String> reasons, Message trade) {}

    record Mail(String topic, byte[] value) {}

    static final ObjectMapper JSON = new ObjectMapper()
            .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)
            .setSerializationInclusion(JsonInclude.Include.NON_NULL);
    static final ObjectReader READER = JSON.readerFor(Message.class);
    static final ObjectWriter WRITER = JSON.writerFor(Decision.class);
    // A fifth of a margin parameter in percent, and the widening of 0.2%.
    static final BigDecimal REACH = new BigDecimal("0.002");
    static final BigDecimal DOWN = new BigDecimal("0.998");
    static final BigDecimal UP = new BigDecimal("1.002");

    static class Checks extends ContextualProcessor<byte[], byte[], String, Mail> {
        final String prefix;
        KeyValueStore<String, String> state;

        Checks(String prefix) {
            this.prefix = prefix;
        }

        @Override
        public void init(ProcessorContext<String, Mail> context) {
            super.init(context);
            state = context.getStateStore("state");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            try {
                Message m = READER.readValue(record.value());
                switch (m.type()) {
                    case "trade" -> decide(m, record.timestamp());
                    case "market_trade" -> print(m);
                    case "participant" -> state.put("clearer " + m.participant(), m.clearing_member());
                    case "limit" -> state.put("limit " + m.participant(), m.max_quantity().toString());
                    case "stop" -> state.put("stop " + m.participant(), "");
                    case "product" -> state.put("product " + m.product(), m.tick() + " " + m.min_block());
                    case "margin_parameter" -> state.put("margin " + m.product(), m.value().toString());
                    case "settlement" -> state.put(m.product() + m.expiry(), m.price().toString());
                    default -> { }
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }

        /** Keeps the product's range as distances from settlement, which is the synthetic range. */
        void print(Message m) {
            BigDecimal move = m.price().subtract(number(m.product() + m.expiry()));
            if (move.compareTo(number("up " + m.product())) > 0) {
                state.put("up " + m.product(), move.toString());
            } else if (move.compareTo(number("down " + m.product())) < 0) {
                state.put("down " + m.product(), move.toString());
            }
        }

        void decide(Message m, long time) throws IOException {
            List<String> reasons = new ArrayList<>();
            for (Side side : List.of(m.buyer(), m.seller())) {
                if (state.get("stop " + side.participant()) != null) {
                    reasons.add("participant_stopped");
                }
                if (m.quantity() > number("limit " + side.participant()).longValue()) {
                    reasons.add("limit_exceeded");
                }
            }
            String[] product = state.get("product " + m.product()).split(" ");
            if (m.price().remainder(new BigDecimal(product[0])).signum() != 0) {
                reasons.add("off_tick");
            }
            if (m.quantity() < Long.parseLong(product[1])) {
                reasons.add("below_minimum_size");
            }
            BigDecimal settlement = number(m.product() + m.expiry());
            BigDecimal reach = settlement.multiply(number("margin " + m.product())).multiply(REACH);
            BigDecimal low = settlement.add(reach.negate().min(number("down " + m.product()))).multiply(DOWN);
            BigDecimal high = settlement.add(reach.max(number("up " + m.product()))).multiply(UP);
            if (m.price().compareTo(low) < 0 || m.price().compareTo(high) > 0) {
                reasons.add("price_outside_interval");
            }
            String ref = m.product() + ":" + m.buyer().participant() + ":" + m.id();
            String status = reasons.isEmpty() ? "accepted" : "rejected";
            String stamp = Instant.ofEpochMilli(time).toString();
            send(status, ref, time, WRITER.writeValueAsBytes(
                    new Decision(status, m.id(), stamp, ref, low, high, reasons, m)));
            for (Side side : List.of(m.buyer(), m.seller())) {
                Message view = side == m.buyer()
                        ? m.withSides(side, masked(m.seller())) : m.withSides(masked(m.buyer()), side);
                byte[] report = WRITER.writeValueAsBytes(
                        new Decision(status, m.id(), stamp, ref, low, high, reasons, view));
                send("reports." + side.participant(), ref, time, report);
                send("reports." + state.get("clearer " + side.participant()), ref, time, report);
            }
        }

        static Side masked(Side side) {
            return new Side(side.participant(), null, null, null);
        }

        BigDecimal number(String key) {
            String text = state.get(key);
            return text == null ? BigDecimal.ZERO : new BigDecimal(text);
        }

        void send(String topic, String key, long time, byte[] value) {
            context().forward(new Record<>(key, new Mail(prefix + "." + topic, value), time));
        }
    }

    public static void main(String[] args) throws IOException {
        String prefix = args[1];
        var bytes = Serdes.ByteArray().deserializer();
        var store = Stores.keyValueStoreBuilder(
                Stores.inMemoryKeyValueStore("state"), Serdes.String(), Serdes.String());
        TopicNameExtractor<String, Mail> topic = (key, mail, context) -> mail.topic();
        Topology topology = new Topology()
                .addSource("in", bytes, bytes, Pattern.compile(prefix + "\\.(market|(entries|control)\\..*)"))
                .addProcessor("checks", () -> new Checks(prefix), "in")
                .addStateStore(store, "checks")
                .addSink("out", topic, Serdes.String().serializer(), (name, mail) -> mail.value(), "checks");

        Properties config = new Properties();
        config.put("bootstrap.servers", args[0]);
        config.put("application.id", prefix + ".streams");
        config.put("state.dir", args[2]);
        config.put("processing.guarantee", "exactly_once_v2");
        config.put("commit.interval.ms", 500);
        config.put("producer.batch.size", 200_000);
        config.put("producer.linger.ms", 100);
        config.put("producer.buffer.memory", 128_000_000);
        config.put("consumer.max.poll.records", 5000);
        new KafkaStreams(topology, config).start();
    }
}
