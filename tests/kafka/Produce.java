import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Map;
import java.util.concurrent.Future;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Takes the brokers, then pairs of codec and file. A line is topic, time, key and value. */
public class Produce {
    public static void main(String[] args) throws Exception {
        var text = new StringSerializer();
        for (int i = 1; i < args.length; i += 2) {
            Map<String, Object> config =
                Map.of("bootstrap.servers", args[0], "compression.type", args[i]);
            try (var producer = new KafkaProducer<>(config, text, text)) {
                var sent = new ArrayList<Future<?>>();
                for (String line : Files.readAllLines(Path.of(args[i + 1]))) {
                    String[] f = line.split("\t");
                    sent.add(producer.send(
                        new ProducerRecord<>(f[0], null, Long.valueOf(f[1]), f[2], f[3])));
                }
                for (var future : sent) future.get();
            }
        }
    }
}
